"""The optical-imaging profiles of Rasch et al. (2013): their tables, fit and figures."""
