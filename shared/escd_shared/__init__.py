"""What both services need: records, their wire format, and the archive client."""
