//! The command line, run beside the data directory as a person would.

use crate::support::*;

/// Standard output, or else standard error.
pub fn try_run(server: &Server, line: &str) -> Result<String, String> {
    let output = server
        .builder
        .command()
        .args(line.split(' '))
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() {
        Ok(text(output.stdout))
    } else {
        Err(text(output.stderr))
    }
}

pub fn run(server: &Server, line: &str) -> Value {
    serde_json::from_str(&try_run(server, &format!("{line} --json")).unwrap()).unwrap()
}

#[test]
fn three_commands_protect_a_backend() {
    let server = Server::start();
    run(
        &server,
        &format!("api create a --backend {}", Backend::echo().url),
    );
    run(
        &server,
        "product create gold --api a --rate-limit 2/5m --quota 1000/30d",
    );
    let key = run(&server, "subscription create ada --product gold")["primaryKey"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(server.statuses(&key, 3), [200, 200, 429]);
    assert_eq!(run(&server, "subscription usage ada")[1]["used"], 2);

    let with_header = server.get("/products/gold/policy").text.replace(
        "<base />",
        r#"<base /><set-header name="Kept"><value>1</value></set-header>"#,
    );
    server.set_policy("/products/gold", &with_header);
    let product = run(&server, "product update gold --rate-limit none");
    assert_eq!(
        [&product["rateLimit"], &product["quota"]],
        [&Value::Null, &json!("1000/30d")]
    );
    assert_eq!(server.call(&key).json()["headers"]["kept"], "1");

    assert!(
        try_run(&server, "product create bad --rate-limit 1/2d")
            .unwrap_err()
            .contains("from 1 to 86400")
    );
    server.get("/products/bad").expect(404);
}

#[test]
fn the_verbs_move_a_subscription_and_failures_carry_the_servers_words() {
    let server = Server::seeded();
    run(
        &server,
        "user create ada --email ada@example.com --first-name Ada --last-name L",
    );
    run(
        &server,
        "subscription create t --all-apis --user ada --state submitted --name \u{1b}[2J --expires 2131-01-01",
    );
    for (verb, state) in [
        ("approve", "active"),
        ("suspend", "suspended"),
        ("resume", "active"),
        ("cancel", "cancelled"),
    ] {
        assert_eq!(
            run(&server, &format!("subscription {verb} t"))["state"],
            state
        );
    }
    assert!(
        try_run(&server, "subscription resume t")
            .unwrap_err()
            .contains("cannot move from 'cancelled' to 'active'")
    );
    assert!(run(&server, "subscription update t --expires none")["expirationDate"].is_null());

    let table = try_run(&server, "subscription list").unwrap();
    assert!(
        table.starts_with("ID")
            && table.lines().count() == 3
            && !table.contains('\u{1b}')
            && !table.contains(KEY),
        "{table}"
    );
    assert_eq!(
        run(&server, "subscription list --state cancelled --user ada")
            .as_array()
            .unwrap()
            .len(),
        1
    );
    let fresh = run(
        &server,
        "subscription regenerate s --key secondary --grace PT1H",
    );
    assert_eq!(
        run(&server, "subscription keys s"),
        json!({"primaryKey": KEY, "secondaryKey": fresh["secondaryKey"]})
    );
    run(&server, "subscription delete t");
    assert_eq!(
        try_run(&server, "subscription delete t").unwrap_err(),
        "keygate: Subscription not found.\n"
    );

    let token = run(&server, "token create r --role reader")["token"]
        .as_str()
        .unwrap()
        .to_owned();
    assert!(
        try_run(&server, &format!("user block ada --token {token}"))
            .unwrap_err()
            .contains("'admin'")
    );
    assert!(
        try_run(&server, "user list --url http://127.0.0.1:1")
            .unwrap_err()
            .contains("cannot reach keygate")
    );
    assert!(
        try_run(&server, "completions bash")
            .unwrap()
            .contains("regenerate")
    );
}

#[test]
fn export_and_import_work_through_files() {
    let (source, target) = (Server::seeded(), Server::start());
    let file = target.builder.path("export.json");
    try_run(&source, &format!("export --output {}", file.display())).unwrap();
    assert_eq!(run(&target, "import export.json --dry-run")["created"], 5);
    target.call(KEY).expect(404);
    run(&target, "import export.json");
    target.change("/users/u", json!({"state": "blocked"}));
    assert!(
        try_run(&target, "import export.json")
            .unwrap_err()
            .contains("users[0]: /users/u exists with other content")
    );
    assert_eq!(run(&target, "import export.json --overwrite")["updated"], 1);
    target.call(KEY).expect(200);
}

#[test]
fn no_command_does_something_else_than_was_meant() {
    let server = Server::seeded();
    assert!(
        try_run(&server, "backup copy.db --url http://127.0.0.1:1")
            .unwrap_err()
            .contains("--url is for client")
    );
    assert!(!server.builder.path("copy.db").exists());

    server.create(
        "/products/q",
        json!({"name": "Q", "terms": "x".repeat(70_000)}),
    );
    assert!(
        try_run(&server, "product remove-api q ..")
            .unwrap_err()
            .contains("cannot be '.' or '..'")
    );
    assert!(try_run(&server, "product show q").unwrap().len() > 70_000);

    let token = run(&server, "token create r --role reader")["token"]
        .as_str()
        .unwrap()
        .to_owned();
    assert!(
        run(&server, &format!("product show q --token {token}"))
            .get("rateLimit")
            .is_none()
    );
}
