-- No other node may write between the first count and the triggers.
LOCK TABLE subscriptions IN SHARE ROW EXCLUSIVE MODE;

-- Every list says how many items match, and counting a million rows for each page is too slow.
-- Triggers keep this, so no way of writing a subscription can forget it.
CREATE TABLE subscription_counts (
    state TEXT NOT NULL PRIMARY KEY,
    total BIGINT NOT NULL
);
INSERT INTO subscription_counts SELECT state, count(*) FROM subscriptions GROUP BY state;

-- Once for each statement, since an import would otherwise leave a million versions of one row.
CREATE FUNCTION count_subscriptions() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO subscription_counts
    SELECT state, count(*) * TG_ARGV[0]::bigint FROM affected GROUP BY state
    ON CONFLICT (state) DO UPDATE SET total = subscription_counts.total + excluded.total;
    RETURN NULL;
END $$;
CREATE TRIGGER count_created AFTER INSERT ON subscriptions REFERENCING NEW TABLE AS affected
    FOR EACH STATEMENT EXECUTE FUNCTION count_subscriptions('1');
CREATE TRIGGER count_deleted AFTER DELETE ON subscriptions REFERENCING OLD TABLE AS affected
    FOR EACH STATEMENT EXECUTE FUNCTION count_subscriptions('-1');

CREATE FUNCTION count_move() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO subscription_counts VALUES (OLD.state, -1), (NEW.state, 1)
    ON CONFLICT (state) DO UPDATE SET total = subscription_counts.total + excluded.total;
    RETURN NULL;
END $$;
CREATE TRIGGER count_moved AFTER UPDATE OF state ON subscriptions
    FOR EACH ROW WHEN (OLD.state <> NEW.state) EXECUTE FUNCTION count_move();
