# @package _global_
# Nothing is known of either end. This needs sensors.
bc: unknown
