"""The wire schemas, defined once for the service and the client. Import them by module."""
