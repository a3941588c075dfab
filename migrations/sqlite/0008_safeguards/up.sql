ALTER TABLE apis ADD COLUMN operations_only BOOLEAN NOT NULL DEFAULT FALSE;
UPDATE apis SET operations_only = TRUE WHERE pk IN (SELECT api_pk FROM operations);

-- The last call with any key, a replaced one included. Null in rows from before this column.
ALTER TABLE subscriptions ADD COLUMN last_used_at BIGINT;

-- The limit that `announced_percent` is a share of, or zero if it is not known.
ALTER TABLE quota_counters ADD COLUMN allowance BIGINT NOT NULL DEFAULT 0;

-- A known value under the data keys, by which a running node sees that they are still its own.
ALTER TABLE installation ADD COLUMN key_check TEXT;

-- The ids of deleted subscriptions, with their last owners where those are known.
-- Restoring an older dump over a database leaves this table standing.
CREATE TABLE IF NOT EXISTS retired_subscription_ids (
    pk TEXT NOT NULL PRIMARY KEY,
    user_pk TEXT
);
INSERT INTO retired_subscription_ids (pk)
SELECT pk FROM (
    SELECT entity_pk AS pk FROM changes WHERE kind = 'subscription' AND action = 'deleted'
    UNION SELECT subscription_pk FROM usage WHERE subscription_pk <> ''
) seen
WHERE NOT EXISTS (SELECT 1 FROM subscriptions WHERE subscriptions.pk = seen.pk)
ON CONFLICT DO NOTHING;
