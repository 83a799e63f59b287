"""Tables, migrations, bulk loading and publication."""
