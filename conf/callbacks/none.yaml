# Add any Lightning callback: +callbacks.NAME._target_=module.Class +callbacks.NAME.argument=value
{}
