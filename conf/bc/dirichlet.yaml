# @package _global_
bc: dirichlet
