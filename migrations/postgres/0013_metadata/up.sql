-- Each is a JSON object of texts, or null. The folded one is for filters.
ALTER TABLE subscriptions ADD COLUMN metadata TEXT;
ALTER TABLE subscriptions ADD COLUMN metadata_folded TEXT;
ALTER TABLE users ADD COLUMN metadata TEXT;
ALTER TABLE users ADD COLUMN metadata_folded TEXT;
