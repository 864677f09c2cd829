"""Where recordings' containers are kept: in Postgres, in a folder or in S3."""
