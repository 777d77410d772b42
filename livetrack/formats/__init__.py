"""Files and messages in, plain records and tables out."""
