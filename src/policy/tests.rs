use std::borrow::Cow;

use proptest::prelude::*;

use super::expression::{Context, Variable};
use super::*;
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner};
use crate::domain::{Id, Result, Secret};

fn compiled(text: &str, format: PolicyFormat) -> Result<Policy> {
    let document = PolicyDocument {
        owner: PolicyOwner::Product(Id::unchecked("p")),
        text: Secret::new(text),
        format,
    };
    compile(
        &document,
        &NamedValues::from([
            ("pass".into(), Secret::new("<a&\"b>")),
            ("long".into(), Secret::new("x".repeat(4096))),
        ]),
    )
}

fn inbound(statements: &str) -> String {
    format!("<policies>\r\n<inbound>\r\n{statements}</inbound></policies>")
}

struct Anonymous;

impl Context for Anonymous {
    fn variable(&self, variable: Variable) -> Option<Cow<'_, [u8]>> {
        (variable == Variable::ApiId).then_some(b"api".into())
    }

    fn header(&self, name: &http::HeaderName) -> Option<Cow<'_, [u8]>> {
        (name == "x-a").then_some(b"sent".into())
    }
}

/// Evaluates `source` as an attribute and as an element's text, which must agree.
fn value_of(source: &str, format: PolicyFormat) -> String {
    let statements = format!(
        r#"<quota-by-key calls="1" renewal-period="0" counter-key="{source}"/><set-header name="a"><value>{source}</value></set-header>"#
    );
    let policy = compiled(&inbound(&statements), format).unwrap();
    let [
        Step::Limit(Limit {
            counted: limits::Counted::PerKey { key, .. },
            ..
        }),
        Step::SetHeader(set),
    ] = policy.section(Section::Inbound)
    else {
        panic!("other steps than were written");
    };
    assert_eq!(key.evaluate(&Anonymous), set.values[0].evaluate(&Anonymous));
    String::from_utf8(key.evaluate(&Anonymous).into()).unwrap()
}

#[test]
fn expressions_are_read_raw_or_escaped() {
    for (source, value) in [
        (
            r#"@(context.User?.Id ?? "a<b && c)" + context.Api.Id)"#,
            "a<b && c)api",
        ),
        ("@(context.User.Email ?? &quot;a&lt;b)&quot;)", "a<b)"),
        (
            r#"@(context.Request.Headers.GetValueOrDefault("X-A","no") + context.Request.Headers.GetValueOrDefault("X-B", "\"q"))"#,
            "sent\"q",
        ),
        (r#"@("Bearer {{pass}}")"#, "Bearer <a&\"b>"),
        ("{{ Pass }}&x=1", "<a&\"b>&x=1"),
    ] {
        assert_eq!(value_of(source, PolicyFormat::Xml), value);
        assert_eq!(value_of(source, PolicyFormat::RawXml), value);
    }
    assert_eq!(value_of(r#"@("&amp;")"#, PolicyFormat::RawXml), "&amp;");
}

#[test]
fn refusals_name_the_cause_and_its_line() {
    for (statements, named) in [
        ("<validate-jwt/>", "<validate-jwt> is not supported"),
        (
            r#"<rate-limit calls="1" renewal-period="301"/>"#,
            "from 1 to 300",
        ),
        (
            r#"<rate-limit-by-key calls="1" renewal-period="1" counter-key="k" increment-condition="@(1 < 2)"/>"#,
            "increment-condition",
        ),
        (
            r#"<set-header name="a"><value>@(context.Request.Body.As<string>())</value></set-header>"#,
            "context.Request.Body.As",
        ),
        (
            r#"<set-header name="a"><value>@{ return "x"; }</value></set-header>"#,
            "statement blocks",
        ),
        (
            r#"<set-header name="a"><value>{{absent}}</value></set-header>"#,
            "'absent' does not exist",
        ),
        (r#"<set-header name="Content-Length"/>"#, "content-length"),
        (r#"<set-backend-service backend-id="b"/>"#, "backend-id"),
        (
            r#"<set-header name="a"><value>@(context.Request.Headers.GetValueOrDefault("TE"))</value></set-header>"#,
            "'te' belongs to the connection",
        ),
        (
            r#"<check-header name="Upgrade" failed-check-httpcode="400" failed-check-error-message=""/>"#,
            "'upgrade', which belongs",
        ),
        (
            r#"<rewrite-uri template="https://other/x?a=1"/>"#,
            "changes the host",
        ),
        (
            r#"<rewrite-uri template="@(context.User.Id + "/{id}")"/>"#,
            "inside an expression",
        ),
        (
            r#"<quota calls="9" renewal-period="0"><api id="a" calls="1" renewal-period="1"/><api id="A" calls="2" renewal-period="9"/></quota>"#,
            "the same one",
        ),
        (
            &format!(
                r#"<set-header name="a"><value>{}</value></set-header>"#,
                "{{long}}".repeat(257)
            ),
            "1 MiB",
        ),
        ("<forward-request/>", "not allowed in the inbound section"),
        ("<base/><base/>", "only once"),
        ("<cors>", "XML is broken"),
        (&"<a>".repeat(50_000), "16 levels"),
    ] {
        for line_end in ["\r\n", "\n", "\r"] {
            let message = compiled(
                &inbound(statements).replace("\r\n", line_end),
                PolicyFormat::Xml,
            )
            .err()
            .unwrap()
            .to_string();
            assert!(
                message.contains(named) && message.contains("line 3"),
                "{message}"
            );
        }
    }
}

#[test]
fn a_refusal_never_shows_a_named_value() {
    let refusal = compiled(
        &inbound(r#"<set-backend-service base-url="{{pass}}"/>"#),
        PolicyFormat::Xml,
    )
    .err()
    .unwrap();
    assert!(!refusal.to_string().contains("a&"), "{refusal}");
}

#[test]
fn base_splices_the_wider_scope_and_its_absence_drops_it() {
    let policy =
        |statements: &str| Arc::new(compiled(&inbound(statements), PolicyFormat::Xml).unwrap());
    let names = |policies: &[Arc<Policy>]| {
        let mut chain = Chain::default();
        policies
            .iter()
            .for_each(|policy| chain.widen(policy.clone()));
        let name = |step: &&Step| {
            if let Step::SetHeader(set) = step {
                set.name.to_string()
            } else {
                String::new()
            }
        };
        chain
            .steps(Section::Inbound)
            .iter()
            .map(name)
            .collect::<String>()
    };
    let wide = policy(r#"<base/><set-header name="w"/>"#);
    let silent = Arc::new(
        compiled(
            "<?xml version='1.0'?><!-- a -- b --><policies/>",
            PolicyFormat::Xml,
        )
        .unwrap(),
    );
    let around = policy(r#"<set-header name="a"/><base/><set-header name="z"/>"#);
    assert_eq!(names(&[around, silent, wide.clone()]), "awz");
    assert_eq!(names(&[policy(r#"<set-header name="n"/>"#), wide]), "n");
}

const EVERY_KIND: &str = r#"<policies><inbound><base /><!-- a comment -->
<rate-limit calls="5" renewal-period="60"><api name="a" calls="2" renewal-period="60" /></rate-limit>
<quota-by-key calls="9" bandwidth="4" renewal-period="300" counter-key="@(context.Subscription?.Id ?? "a<b")" />
<ip-filter action="allow"><address-range from="10.0.0.1" to="10.0.0.9" /></ip-filter>
<set-header name="a"><value>@(context.Request.Headers.GetValueOrDefault("b", "c") + "\"")</value></set-header>
<set-query-parameter name="q"><value>{{pass}}</value></set-query-parameter><rewrite-uri template="/v2?x=1" />
</inbound><backend><forward-request timeout="3" /></backend></policies>"#;

#[test]
fn the_text_that_gets_mutated_is_valid() {
    assert_eq!(
        compiled(EVERY_KIND, PolicyFormat::Xml)
            .map(|policy| policy.limits().count())
            .unwrap(),
        3
    );
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_damaged_policy_compiles_or_is_refused_with_a_line(text in crate::mutated(EVERY_KIND), is_raw: bool) {
        if let Err(error) = compiled(&text, if is_raw { PolicyFormat::RawXml } else { PolicyFormat::Xml }) {
            prop_assert!(error.to_string().contains("on line "), "{}", error);
        }
    }

    #[test]
    fn any_string_literal_survives_unescaped(text in "[a<>&'()é =/;]{0,12}") {
        prop_assert_eq!(value_of(&format!("@(\"{text}\")"), PolicyFormat::RawXml), text);
    }

    #[test]
    fn noise_compiles_or_is_refused_with_a_line(noise in r#"(<set-header name="|<value>|</value>|</set-header>|<!--|-->|@\(|&quot;|\{\{|[")<>/&\\é+?\n]){0,12}"#) {
        if let Err(error) = compiled(&inbound(&noise), PolicyFormat::Xml) {
            prop_assert!(error.to_string().contains("on line "));
        }
    }
}
