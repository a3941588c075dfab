-- The last numbered write of each sender, so that one that is sent again is not counted again.
CREATE TABLE receipts (
    sender BIGINT NOT NULL PRIMARY KEY,
    last_number BIGINT NOT NULL,
    written_at BIGINT NOT NULL
);
