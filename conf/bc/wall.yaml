# @package _global_
bc: wall
