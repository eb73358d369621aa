# @package _global_
bc: outflow
