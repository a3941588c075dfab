//! Groups: who sees a product, shared subscriptions, and what policies read of them.

use crate::support::*;

const ARM: &str = "/subscriptions/x/resourceGroups/y/providers/Microsoft.ApiManagement/service/z";

/// The users `u` and `v`, of whom `u` is in the group `partners`.
fn with_partners() -> Server {
    let server = Server::seeded();
    server.add_user("v");
    server.create("/groups/partners", json!({"name": "Partners"}));
    server
        .send("PUT", "/groups/partners/users/u", "")
        .expect(201);
    server
}

fn developer(server: &Server, user: &str) -> Client {
    server.issue_token(
        &format!("of-{user}"),
        json!({"role": "developer", "userId": user}),
    )
}

#[test]
fn a_product_is_seen_by_developers_until_its_groups_change() {
    let server = with_partners();
    assert_eq!(server.get("/products/p/groups").ids(), "developers");

    server
        .send("PUT", "/products/p/groups/partners", "")
        .expect(201);
    server.delete("/products/p/groups/developers").expect(204);

    assert_eq!(
        server.read("/products/p")["groupIds"],
        json!(["/groups/partners"])
    );
}

#[test]
fn only_its_groups_may_request_a_product() {
    let server = with_partners();
    server.change(
        "/products/p",
        json!({"state": "published", "groupIds": ["partners"]}),
    );
    let request = json!({"productId": "p"});

    developer(&server, "v")
        .put("/subscriptions/no", request.clone())
        .refused(400, "no published product");
    developer(&server, "u")
        .put("/subscriptions/yes", request)
        .expect(201);
}

#[test]
fn a_groups_subscription_is_shared_by_its_members_alone() {
    let server = with_partners();
    server.change("/subscriptions/s", json!({"groupId": "partners"}));
    let other = developer(&server, "v");
    other.get("/subscriptions/s").expect(404);

    server
        .send("PUT", "/groups/partners/users/v", "")
        .expect(201);
    assert_eq!(other.read("/subscriptions/s")["primaryKey"], KEY);
    assert_eq!(other.get("/subscriptions").ids(), "s");

    server.delete("/groups/partners/users/v").expect(204);
    other.get("/subscriptions/s").expect(404);
}

#[test]
fn a_groups_subscription_outlives_a_member() {
    let server = with_partners();
    server.change("/subscriptions/s", json!({"groupId": "partners"}));

    server.delete("/users/u").expect(204);

    server.call(KEY).expect(200);
}

#[test]
fn a_developer_requests_only_for_a_group_of_their_own() {
    let server = with_partners();
    server.change("/products/p", json!({"state": "published"}));
    let request = json!({"productId": "p", "groupId": "partners"});

    developer(&server, "v")
        .put("/subscriptions/no", request.clone())
        .expect(404);
    let shared = developer(&server, "u").create("/subscriptions/yes", request);

    assert_eq!(shared["groupId"], "/groups/partners");
    assert!(shared["userId"].is_null());
}

#[test]
fn a_developer_cannot_take_a_shared_subscription_over() {
    let server = with_partners();
    server.change("/subscriptions/s", json!({"groupId": "partners"}));

    developer(&server, "u")
        .patch("/subscriptions/s", json!({"userId": "u"}))
        .expect(403);
}

#[test]
fn a_deleted_group_leaves_nothing_for_a_later_one_of_its_id() {
    let server = with_partners();
    server.change("/products/p", json!({"groupIds": ["partners"]}));
    server.change("/subscriptions/s", json!({"groupId": "partners"}));

    server
        .delete("/groups/partners")
        .refused(400, "has subscriptions");
    server
        .delete("/groups/partners?deleteSubscriptions=true")
        .expect(204);

    server.call(KEY).expect(401);
    assert_eq!(server.read("/users/u")["groupIds"], json!([]));
    assert_eq!(server.read("/products/p")["groupIds"], json!([]));
}

#[test]
fn built_in_groups_cannot_be_changed() {
    let server = with_partners();
    assert_eq!(server.get("/groups/developers/users").ids(), "u v");

    server.delete("/groups/guests").refused(400, "built in");
    server
        .patch("/groups/guests", json!({"name": "x"}))
        .refused(400, "built in");
    server
        .send("PUT", "/groups/administrators/users/u", "")
        .refused(400, "built in");
    server
        .delete("/groups/developers/users/u")
        .refused(400, "built in");
    server
        .patch("/subscriptions/s", json!({"groupId": "developers"}))
        .refused(400, "built-in");
}

#[test]
fn a_policy_sees_a_change_of_membership_at_once() {
    let server = with_partners();
    let code = r#"@(string.Join(",", context.User.Groups.Concat(context.Product.Groups).Select(g => g.Name)))"#;
    server.set_policy("/apis/a", &inbound(&answer(code)));
    assert_eq!(server.call(KEY).text, "Developers,Partners,Developers");

    server.delete("/groups/partners/users/u").expect(204);
    server.change("/products/p", json!({"groupIds": ["guests"]}));

    assert_eq!(server.call(KEY).text, "Developers,Guests");
}

#[test]
fn the_arm_dialect_links_a_group_under_a_chosen_name() {
    let server = with_partners();
    let group = json!({"properties": {"displayName": "G", "type": "custom", "externalId": ""}});
    server.create(&format!("{ARM}/groups/g"), group);
    let link = format!("{ARM}/products/p/groupLinks/mine");

    server.create(
        &link,
        json!({"properties": {"groupId": format!("{ARM}/groups/g")}}),
    );
    assert_eq!(
        server.read(&link)["properties"]["groupId"],
        format!("{ARM}/groups/g")
    );
    server
        .send("HEAD", &format!("{ARM}/products/p/groups/g"), "")
        .expect(204);

    server.delete(&link).expect(204);
    server
        .send("HEAD", &format!("{ARM}/products/p/groups/g"), "")
        .expect(404);
}

#[test]
fn groups_survive_an_export() {
    let server = with_partners();
    server.change("/products/p", json!({"groupIds": ["partners", "guests"]}));
    server.change("/subscriptions/s", json!({"groupId": "partners"}));
    let exported = server.get("/export").text;

    let other = Server::start();
    other.send("POST", "/import", exported.clone()).expect(200);

    assert_eq!(other.get("/export").text, exported);
    assert_eq!(other.get("/users/u/groups").ids(), "developers partners");
}

#[test]
fn a_member_cannot_give_a_group_what_it_may_not_see() {
    let server = with_partners();
    server.create("/groups/others", json!({"name": "Others"}));
    server.send("PUT", "/groups/others/users/u", "").expect(201);
    server.change(
        "/products/p",
        json!({"state": "published", "groupIds": ["partners"]}),
    );

    let request = json!({"productId": "p", "groupId": "others"});

    developer(&server, "u")
        .put("/subscriptions/no", request)
        .refused(400, "for this group");
}

#[test]
fn a_policy_reads_the_group_that_owns_a_subscription() {
    let server = with_partners();
    server.change("/subscriptions/s", json!({"groupId": "partners"}));

    server.set_policy(
        "/apis/a",
        &inbound(&answer("@(context.Subscription.GroupId)")),
    );

    assert_eq!(server.call(KEY).text, "partners");
}

#[test]
fn the_command_line_takes_a_members_email() {
    let server = with_partners();

    let group = crate::cli::run(&server, "group add-user partners v@example.com");

    assert_eq!(group["users"], json!(["/users/u", "/users/v"]));
}
