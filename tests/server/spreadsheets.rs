//! Existing keys, imported from CSV or from a bare array.

use crate::cli::{run, try_run};
use crate::support::*;

fn import(server: &Server, body: &str) -> Reply {
    server.send("POST", "/import", body)
}

#[test]
fn what_looks_like_a_number_stays_text() {
    let server = Server::seeded();
    let sheet = "ID\tAPI key\tPlan\tStatus\tmetadata.crm\t\r\n007\t000123456789012345678\tp\tActive\t1e5\t\r\n\t\t\t\t\t\r\n";
    std::fs::write(server.builder.path("keys.csv"), utf16(sheet)).unwrap();

    assert_eq!(run(&server, "import keys.csv")["created"], 1);

    server.call("000123456789012345678").expect(200);
    assert_eq!(server.read("/subscriptions/007")["metadata"]["crm"], "1e5");
}

#[test]
fn a_second_import_of_a_sheet_changes_nothing() {
    let server = Server::seeded();
    let sheet =
        "id,key,product,state,quota,allowed addresses\nx,k,p,active,2/prepaid,127.0.0.1 ::1\n";
    import(&server, sheet).expect(200);
    server.call("k").expect(200);

    assert_eq!(import(&server, sheet).expect(200).json()["unchanged"], 1);

    assert_eq!(server.statuses("k", 2), [200, 403]);
}

#[test]
fn the_rows_of_one_person_make_one_user() {
    let server = Server::seeded();
    let sheet =
        "id,product,email,first name,last name\nx,p,zoe@example.com,Zoë,Z\ny,p,zoe@example.com,,\n";

    import(&server, sheet).expect(200);

    assert_eq!(
        server.get("/users/zoe@example.com/subscriptions").ids(),
        "x y"
    );
}

#[test]
fn a_missing_state_is_pointed_out() {
    let server = Server::seeded();

    for body in [
        "id,key,product\nx,k1,p\n",
        r#"[{"id": "y", "primaryKey": "k2", "productId": "p"}]"#,
    ] {
        import(&server, body).refused(200, "their keys get 401");
    }
}

#[test]
fn a_bare_array_may_hold_any_kind() {
    let server = Server::seeded();
    let items = json!([
        {"id": "x", "primaryKey": "k", "productId": "p", "userId": "v", "state": "active"},
        {"id": "/users/v", "firstName": "V", "lastName": "W", "email": "v@example.com"},
    ]);

    import(&server, &items.to_string()).expect(200);

    server.call("k").expect(200);
}

#[test]
fn a_key_that_the_spreadsheet_has_rounded_stops_the_import() {
    let server = Server::seeded();
    std::fs::write(
        server.builder.path("keys.csv"),
        "id;key;product\nx;good;p\ny;1,23457E+17;p\n",
    )
    .unwrap();

    let refusal = try_run(&server, "import keys.csv").unwrap_err();

    assert!(
        refusal.contains("line 3.primaryKey") && refusal.contains("rounded"),
        "{refusal}"
    );
    server.get("/subscriptions/x").expect(404);
}

#[test]
fn no_value_is_dropped_or_misread_unseen() {
    let server = Server::seeded();

    for (sheet, cause) in [
        ("id,product,colour\nx,p,red\n", "'colour' is not known"),
        ("id,product\nx,p,extra\n", "no heading"),
        ("id,key,primaryKey\nx,a,b\n", "same as an earlier"),
        ("id,product,key\nx,p,#N/A\n", "formula's error"),
        ("id,product,key\nx,p,'0044\n", "apostrophe"),
    ] {
        import(&server, sheet).refused(400, cause);
    }
}

#[test]
fn a_sheet_without_headings_is_refused_without_quoting_its_keys() {
    let refusal = import(&Server::seeded(), "x,secret-key,p\n").refused(400, "first line");

    assert!(!refusal.text.contains("secret-key"));
}

#[test]
fn a_row_keeps_the_limit_that_it_does_not_name() {
    let server = Server::seeded();
    run(&server, "subscription update s --quota 0/prepaid");

    server
        .send(
            "POST",
            "/import?overwrite=true",
            "id,product,rateLimit\ns,p,5/1m\n",
        )
        .expect(200);

    server.call(KEY).expect(403);
}
