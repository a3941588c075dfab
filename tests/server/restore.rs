//! The database changes under a running node: a restore, or an edit by hand.

use std::process::Command;

use crate::cluster::cluster;
use crate::support::*;

/// A node whose user `u` is blocked, and the path of a dump made before its last write.
fn node_and_dump(subscriptions: usize) -> (Server, String) {
    let node = cluster().start().seed(&Backend::echo().url);
    node.send("POST", "/import", bulk_import(subscriptions))
        .expect(200);
    node.subscribe("free", "/apis");
    node.change("/users/u", json!({"state": "blocked"}));

    let dump = node.builder.path("dump").to_str().unwrap().to_owned();
    output_of(Command::new("pg_dump").args([
        "--format=custom",
        "--file",
        &dump,
        &node.builder.database().unwrap().url(),
    ]));
    node.subscribe("later", "/apis");
    (node, dump)
}

fn restore(node: &Server, dump: &str, options: &[&str]) {
    output_of(Command::new("pg_restore").args(options).args([
        "--dbname",
        &node.builder.database().unwrap().url(),
        dump,
    ]));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_blocked_key_is_refused_all_through_a_restore() {
    let (node, dump) = node_and_dump(5000);

    std::thread::scope(|scope| {
        let restoring = scope.spawn(|| restore(&node, &dump, &["--clean", "--if-exists"]));
        eventually("the restored data is in use", || {
            node.call(KEY).expect(401);
            node.call("key-of-free").expect(200);
            restoring.is_finished() && node.call("key-of-later").status == 401
        });
    });

    assert_eq!(
        node.metric(r#"keygate_index_entries{kind="subscriptions"}"#),
        5002.0
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_restore_that_stops_half_way_counts_as_an_outage() {
    let (node, dump) = node_and_dump(0);
    let contents = output_of(Command::new("pg_restore").args(["--list", &dump]));
    let list = node.builder.path("list");
    let all_but_users: Vec<&str> = contents
        .lines()
        .filter(|line| !line.contains("TABLE DATA public users"))
        .collect();
    std::fs::write(&list, all_but_users.join("\n")).unwrap();

    node.builder
        .run_sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    restore(
        &node,
        &dump,
        &[
            "--section=pre-data",
            "--section=data",
            "--use-list",
            list.to_str().unwrap(),
        ],
    );

    eventually("the node knows that it is stale", || {
        node.anonymous.read("/readyz")["status"] == "stale"
    });
    node.call(KEY).expect(401);
    node.patch("/subscriptions/s", json!({})).expect(503);
    let starting = node
        .builder
        .clone()
        .env("KEYGATE_ADMIN_TOKEN", "token")
        .start_waiting();
    assert!(starting.log().contains("being restored"));

    restore(&node, &dump, &["--data-only", "--table=users"]);
    restore(&node, &dump, &["--section=post-data"]);
    for node in [&node, &starting] {
        eventually("the restored data is in use", || {
            node.call("key-of-later").status == 401
        });
        node.call(KEY).expect(401);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_stops_when_a_dump_of_an_earlier_release_is_restored_under_it() {
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/0.1.0");
    let read = |name| std::fs::read_to_string(format!("{fixtures}/{name}")).unwrap();
    let mut node = cluster()
        .env("KEYGATE_MASTER_KEY", read("master.key").trim())
        .start();

    node.builder.run_sql(&format!(
        "DROP SCHEMA public CASCADE; CREATE SCHEMA public; {}",
        read("postgres.sql")
    ));

    assert!(!node.wait().success());
    assert!(node.log().contains("start keygate again"));
    node.builder.start().read("/subscriptions/gold");
}

#[test]
fn the_index_mends_itself_after_rows_are_edited_by_hand() {
    let server = Server::seeded();
    for (edit, undo) in [
        (
            "UPDATE subscriptions SET state = 'suspended'",
            "UPDATE subscriptions SET state = 'active'",
        ),
        (
            "UPDATE users SET state = 'blocked'",
            "UPDATE users SET state = 'active'",
        ),
        (
            "UPDATE apis SET operations_only = TRUE",
            "UPDATE apis SET operations_only = FALSE",
        ),
    ] {
        server.builder.run_sql(edit);
        eventually(edit, || server.call(KEY).status != 200);
        server.builder.run_sql(undo);
        eventually(undo, || server.call(KEY).status == 200);
    }

    assert!(server.log().contains("the index differs from the database"));
}

#[test]
fn the_index_mends_itself_after_rows_are_deleted_by_hand() {
    for table in ["subscriptions", "product_apis"] {
        let server = Server::seeded();

        server.builder.run_sql(&format!("DELETE FROM {table}"));

        eventually(table, || server.call(KEY).status == 401);
    }
}

#[test]
fn keygates_own_writes_are_never_taken_for_a_difference() {
    let server = crate::transfer::furnished(Builder::new());
    for round in 0..50 {
        server.subscribe(&format!("s{round}"), "/apis");
        server.change("/properties/n", json!({"value": round.to_string()}));
        server.change(
            "/users/u",
            json!({"state": if round % 2 == 0 { "blocked" } else { "active" }}),
        );
        std::thread::sleep(std::time::Duration::from_millis(100));
    }

    assert!(
        !server.log().contains("reloaded the index"),
        "{}",
        server.log()
    );
}

#[test]
fn a_subscription_made_after_a_lost_write_inherits_no_rate_window() {
    let server = Server::seeded();
    server.set_policy(
        "/products/p",
        &inbound(r#"<rate-limit calls="1" renewal-period="300" />"#),
    );
    let lost = server.subscribe("lost", "/products/p");
    server.call(&lost).expect(200);

    server.builder.run_sql(
        "BEGIN; DELETE FROM subscriptions WHERE pk = 'lost'; DELETE FROM changes WHERE entity_pk = 'lost';
        UPDATE change_counter SET last_seq = last_seq - 1; COMMIT",
    );
    let next = server.subscribe("next", "/products/p");

    server.call(&next).expect(200);
}
