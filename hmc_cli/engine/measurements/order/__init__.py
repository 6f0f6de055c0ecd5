"""Order parameters: functions of a configuration that a run records, and may bias."""
