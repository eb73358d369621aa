# @package _global_
# A shorter training and a finish. This is the default.
finish: auto
