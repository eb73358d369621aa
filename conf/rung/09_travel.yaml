# @package _global_
# A box that follows the waves, and cells that crowd.
finish: none
