# @package _global_
bc: periodic
