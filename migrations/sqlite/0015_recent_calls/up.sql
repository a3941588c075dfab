-- How often each subscription's calls failed, by the hour and the reason. `detail` may be empty.
CREATE TABLE failure_counts (
    serial BIGINT NOT NULL,
    hour BIGINT NOT NULL,
    reason TEXT NOT NULL,
    detail TEXT NOT NULL,
    calls BIGINT NOT NULL,
    last_at BIGINT NOT NULL,
    PRIMARY KEY (serial, hour, reason, detail)
);
CREATE INDEX failure_counts_by_hour ON failure_counts (hour);

-- A sample of each subscription's calls, as JSON. `reason` is empty for one that did not fail.
CREATE TABLE recent_calls (
    serial BIGINT NOT NULL,
    reason TEXT NOT NULL,
    made_at BIGINT NOT NULL,
    content TEXT NOT NULL,
    PRIMARY KEY (serial, reason, made_at)
);
CREATE INDEX recent_calls_by_time ON recent_calls (made_at);
