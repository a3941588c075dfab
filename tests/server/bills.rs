//! A month's bill.

use std::collections::HashMap;

use chrono::{DateTime, Datelike, Months, NaiveTime, Utc};

use crate::cli::{run, try_run};
use crate::portal::Browser;
use crate::support::*;

type Row = HashMap<String, String>;

fn now(server: &Server) -> DateTime<Utc> {
    server.time_in(0).parse().unwrap()
}

fn this_month(server: &Server) -> String {
    now(server).format("%Y-%m").to_string()
}

/// Moves the clock to this many seconds after the start of the next month.
fn advance_to_next_month(server: &Server, seconds: i64) {
    let now = now(server);
    let first = now.date_naive().with_day(1).unwrap() + Months::new(1);

    let wait = first.and_time(NaiveTime::MIN).and_utc() - now;
    server.advance((wait.num_seconds() + seconds).try_into().unwrap());
}

/// It is read once it holds this many calls.
pub fn bill(server: &Server, month: &str, calls: u64) -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    eventually("the calls are in the bill", || {
        let csv = try_run(server, &format!("usage --month {month} --csv")).unwrap();
        rows = csv::Reader::from_reader(csv.as_bytes())
            .deserialize()
            .map(Result::unwrap)
            .collect();

        rows.iter()
            .map(|row| row["callCountTotal"].parse::<u64>().unwrap())
            .sum::<u64>()
            == calls
    });
    rows
}

/// A seeded server whose month will not end during a test.
fn early_in_a_month() -> Server {
    let server = Server::seeded();
    advance_to_next_month(&server, 60);
    server
}

#[test]
fn a_change_of_plan_splits_the_calls() {
    let server = early_in_a_month();
    run(&server, "product create gold --api a");
    server.statuses(KEY, 2);

    run(&server, "subscription update s --product gold");
    server.statuses(KEY, 3);

    let rows = bill(&server, &this_month(&server), 5);
    assert_eq!(rows[0]["productId"], "/products/gold");
    assert_eq!(rows[0]["callCountForwarded"], "3");
    assert_eq!(rows[1]["productId"], "/products/p");
    assert_eq!(rows[1]["callCountForwarded"], "2");
}

#[test]
fn a_backends_own_401_was_forwarded() {
    let server = early_in_a_month();
    server
        .caller(KEY)
        .with("X-Status", "401")
        .get("/a/x")
        .expect(401);
    server.change("/subscriptions/s", json!({"state": "suspended"}));
    server.call(KEY).expect(401);

    let rows = bill(&server, &this_month(&server), 2);

    assert_eq!(rows[0]["callCountBlocked"], "2");
    assert_eq!(rows[0]["callCountForwarded"], "1");
}

#[test]
fn each_call_is_in_exactly_one_month() {
    let server = early_in_a_month();
    let first = this_month(&server);
    advance_to_next_month(&server, -300);
    server.statuses(KEY, 2);

    advance_to_next_month(&server, 1);
    server.statuses(KEY, 3);

    let second = this_month(&server);
    bill(&server, &second, 3);
    bill(&server, &first, 2);

    let since = escape("timestamp ge datetime'2020-01-01T00:00:00'");
    let months = server
        .get(&format!("/reports/byTime?interval=P1M&$filter={since}"))
        .items();
    assert_eq!(months[0]["callCountForwarded"], 2);
    assert_eq!(months[1]["callCountForwarded"], 3);
    assert_eq!(months[1]["timestamp"], format!("{second}-01T00:00:00Z"));
}

#[test]
fn a_row_names_its_owner_with_both_metadata() {
    let server = early_in_a_month();
    run(&server, "subscription update s --metadata crm==c_1");
    run(&server, "user update u --metadata vat=DE1");
    server.call(KEY);

    let rows = bill(&server, &this_month(&server), 1);

    assert_eq!(rows[0]["email"], "u@example.com");
    assert_eq!(rows[0]["metadata.crm"], "'=c_1");
    assert_eq!(rows[0]["userMetadata.vat"], "DE1");
}

#[test]
fn a_deleted_subscription_is_still_billed_to_its_owner() {
    let server = early_in_a_month();
    server.call(KEY);

    server.delete("/subscriptions/s").expect(204);

    assert_eq!(
        bill(&server, &this_month(&server), 1)[0]["userId"],
        "/users/u"
    );
}

#[test]
fn units_are_billed_once_however_many_limits_count_them() {
    let limits = r#"<rate-limit-by-key counter-key="k" calls="99" renewal-period="60" increment-count="3" />
        <quota-by-key counter-key="k" calls="99" renewal-period="P1M" increment-count="@(2 + 5)" />"#;
    let server = early_in_a_month().under(&inbound(limits));
    server.statuses(KEY, 2);

    assert_eq!(bill(&server, &this_month(&server), 2)[0]["units"], "14");
}

#[test]
fn the_portal_gives_the_bill_to_staff_only() {
    let server = early_in_a_month();
    server.call(KEY);
    bill(&server, &this_month(&server), 1);
    let mut admin = Browser::by_token(&server, &server.token);

    admin.get("/portal/bill").refused(200, "u@example.com");
    admin
        .get("/portal/bill.csv")
        .refused(200, "/subscriptions/s,/users/u,/products/p");
    Browser::by_link(&server)
        .get("/portal/bill.csv")
        .expect(403);
}
