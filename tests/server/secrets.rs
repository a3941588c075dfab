//! Secrets that must be neither lost nor left lying about.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[test]
fn a_rotation_keeps_the_key_that_opens_earlier_backups() {
    let builder = Builder::on(None).start().seed(&Backend::echo().url).stop();
    let restored = Builder::on(None);
    fs::create_dir(restored.path("keygate-data")).unwrap();
    output_of(
        builder
            .command()
            .arg("backup")
            .arg(restored.path("keygate-data/keygate.db")),
    );

    let printed = output_of(builder.command().arg("rotate-master-key"));
    output_of(builder.command().arg("rotate-master-key"));

    let kept = printed
        .split_once("is kept in ")
        .unwrap()
        .1
        .lines()
        .next()
        .unwrap()
        .trim_end_matches('.');
    fs::copy(builder.path(kept), restored.path("keygate-data/master.key")).unwrap();
    restored.start().call(KEY).expect(200);
}

#[test]
fn everything_still_works_under_new_data_keys() {
    let (server, receiver) = (
        crate::transfer::furnished(Builder::new().args(LOCAL_NOTIFICATIONS)),
        Receiver::start(),
    );
    crate::webhooks::hook(&server, &receiver, "/users");
    let token = server.create("/tokens/t", json!({"role": "admin"}))["token"]
        .as_str()
        .unwrap()
        .to_owned();
    let export = server.get("/export").text;
    let builder = server.stop();
    builder.run_sql(
        "CREATE TABLE earlier AS SELECT secondary_digest, secondary_sealed FROM subscriptions",
    );

    output_of(builder.command().args(["rotate-master-key", "--data-keys"]));

    assert_eq!(
        builder.count_rows("subscriptions JOIN earlier USING (secondary_digest)"),
        0
    );
    assert_eq!(
        builder.count_rows("subscriptions JOIN earlier USING (secondary_sealed)"),
        0
    );
    let server = builder.start();
    assert_eq!(server.bearing(&token).get("/export").text, export);
    server.call(KEY).expect(200);
    server.add_user("v");
    receiver.await_entries(1);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_stops_when_the_data_keys_are_replaced_under_it() {
    let mut node = crate::cluster::cluster().start().seed(&Backend::echo().url);

    output_of(
        node.builder
            .command()
            .args(["rotate-master-key", "--data-keys"]),
    );

    assert!(!node.wait().success());
    node.builder.start().call(KEY).expect(200);
}

#[test]
fn no_spelling_of_a_path_puts_a_key_in_the_access_log() {
    let server = Builder::new()
        .args("--access-log access.log")
        .start()
        .seed(&Backend::echo().url);
    let key = server.subscribe("with-a-long-name", "/apis");
    let paths = [
        "x%3Fsubscription-key%3D",
        "x%3fsubscription-key%3d",
        "x%253Fkey%253D",
        "x%26key%3D",
        "x;key=",
        "",
    ];

    for path in paths {
        server.gateway.get(&format!("/a/{path}{key}")).expect(401);
    }

    let log = || fs::read_to_string(server.builder.path("access.log")).unwrap();
    eventually("every line is written", || {
        log().lines().count() == paths.len()
    });
    assert!(!log().contains(&key), "{}", log());
}

#[test]
fn the_access_log_is_closed_to_other_users() {
    let builder = Builder::new().args("--access-log access.log");
    fs::write(builder.path("access.log"), "").unwrap();
    fs::set_permissions(
        builder.path("access.log"),
        fs::Permissions::from_mode(0o644),
    )
    .unwrap();

    builder.start();

    assert_eq!(
        fs::metadata(builder.path("access.log"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o640
    );
}

#[test]
fn the_paths_of_urls_are_not_stored_in_the_clear() {
    let (server, mut receiver) = (
        Builder::new().args(LOCAL_NOTIFICATIONS).start(),
        Receiver::start(),
    );
    receiver.url.push_str("/hook-secret");
    crate::webhooks::hook(&server, &receiver, "/apis");
    server
        .put("/events/subscriber", json!({"pushUrl": receiver.url}))
        .expect(200);

    let server = server.seed("http://127.0.0.1:1/backend-secret");
    receiver.await_entries(1);

    let stored = server.builder.stored_text();
    assert!(stored.contains("127.0.0.1:1/***"));
    assert!(!stored.contains("hook-secret"));
    assert!(!stored.contains("backend-secret"));
}

#[test]
fn apis_are_still_found_by_their_backends_path() {
    let server = Server::start().seed("http://127.0.0.1:1/Orders/v1");
    server.create(
        "/apis/b",
        json!({"name": "B", "path": "b", "serviceUrl": "http://127.0.0.1:1/stock"}),
    );

    for (filter, ids) in [
        ("serviceUrl eq 'http://127.0.0.1:1/orders/v1'", "a"),
        ("not contains(serviceUrl,'orders')", "b"),
        ("serviceUrl gt 'http://127.0.0.1:1/p' and name ne 'x'", "b"),
        ("serviceUrl ne null", "a b"),
        ("endswith(serviceUrl,'nothing')", ""),
    ] {
        assert_eq!(
            server
                .get(&format!("/apis?$filter={}", escape(filter)))
                .ids(),
            ids,
            "{filter}"
        );
    }
}

#[test]
fn an_upgrade_takes_out_the_paths_that_were_stored() {
    let fixtures = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/0.1.0");
    let builder = Builder::on(None);
    fs::create_dir(builder.path("keygate-data")).unwrap();
    fs::copy(
        format!("{fixtures}/sqlite.db"),
        builder.path("keygate-data/keygate.db"),
    )
    .unwrap();
    builder.run_sql(
        "UPDATE changes SET fields_after = replace(fields_after, '127.0.0.1:1/', '127.0.0.1:1/hunter2');
        UPDATE apis SET service_url_folded = service_url_folded || 'hunter2'",
    );
    assert_eq!(
        builder.count_rows("changes WHERE fields_after LIKE '%hunter2%'"),
        1
    );

    output_of(builder.command().arg("migrate"));

    assert!(!builder.stored_text().contains("hunter2"));
}

fn demo_token(server: &Server) -> String {
    eventually("the lines are printed", || {
        server.stdout().contains("developer")
    });
    server
        .stdout()
        .split_once("Bearer ")
        .unwrap()
        .1
        .split('\'')
        .next()
        .unwrap()
        .to_owned()
}

#[test]
fn a_plain_start_honours_nothing_of_a_demo() {
    for end in [Server::stop, Server::crash] {
        let builder = Builder::new();
        let demo = builder.clone().args("--demo").start();
        let token = demo_token(&demo);
        demo.add_user("own");
        end(demo);

        let server = builder.start();

        server.bearing(&token).get("/users").expect(401);
        server.gateway.get("/echo/hello").expect(404);
        assert_eq!(server.get("/users").ids(), "own");
    }
}

#[test]
fn the_demo_leaves_an_admins_own_entities_alone() {
    let server = Server::start();
    server.create("/products/demo", json!({"name": "Ours"}));
    let builder = server.stop();

    assert!(
        builder
            .clone()
            .args("--demo")
            .refusal()
            .contains("your own product 'demo'")
    );

    let server = builder.start();
    assert_eq!(server.read("/products/demo")["name"], "Ours");
    server.get("/apis/demo").expect(404);
}
