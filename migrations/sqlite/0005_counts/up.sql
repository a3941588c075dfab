-- Every list says how many items match, and counting a million rows for each page is too slow.
-- Triggers keep this, so no way of writing a subscription can forget it.
CREATE TABLE subscription_counts (
    state TEXT NOT NULL PRIMARY KEY,
    total BIGINT NOT NULL
);
INSERT INTO subscription_counts SELECT state, count(*) FROM subscriptions GROUP BY state;

CREATE TRIGGER count_created AFTER INSERT ON subscriptions BEGIN
    INSERT INTO subscription_counts VALUES (NEW.state, 1) ON CONFLICT (state) DO UPDATE SET total = total + 1;
END;
CREATE TRIGGER count_moved AFTER UPDATE OF state ON subscriptions WHEN OLD.state <> NEW.state BEGIN
    UPDATE subscription_counts SET total = total - 1 WHERE state = OLD.state;
    INSERT INTO subscription_counts VALUES (NEW.state, 1) ON CONFLICT (state) DO UPDATE SET total = total + 1;
END;
CREATE TRIGGER count_deleted AFTER DELETE ON subscriptions BEGIN
    UPDATE subscription_counts SET total = total - 1 WHERE state = OLD.state;
END;
