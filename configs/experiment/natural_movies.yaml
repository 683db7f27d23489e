# @package _global_
name: natural_movies
