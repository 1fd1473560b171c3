"""The edge of the models: functions and families from elsewhere become the same record."""
