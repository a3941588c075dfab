//! Each backend's own TLS settings, and client certificates on the gateway's listener.

use std::fs;
use std::io::Write;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::PKey;
use openssl::x509::X509;
use rcgen::{BasicConstraints, Certificate, CertificateParams, IsCa, KeyPair};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};

use crate::support::*;

struct Identity {
    certificate: Certificate,
    key: KeyPair,
}

impl Identity {
    fn new(name: &str, adjust: impl FnOnce(&mut CertificateParams)) -> Self {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        adjust(&mut params);

        let key = KeyPair::generate().unwrap();
        Self {
            certificate: params.self_signed(&key).unwrap(),
            key,
        }
    }

    fn plain(name: &str) -> Self {
        Self::new(name, |_| {})
    }

    /// It is marked as a CA, as one from `openssl req -x509` is.
    fn like_openssls(name: &str) -> Self {
        Self::new(name, |params| {
            params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained)
        })
    }

    fn pem_with_key(&self) -> String {
        self.certificate.pem() + &self.key.serialize_pem()
    }

    fn pkcs12(&self, password: &str) -> String {
        let certificate = X509::from_der(self.certificate.der()).unwrap();
        let key = PKey::private_key_from_der(&self.key.serialize_der()).unwrap();

        let archive = Pkcs12::builder()
            .cert(&certificate)
            .pkey(&key)
            .build2(password)
            .unwrap();
        STANDARD.encode(archive.to_der().unwrap())
    }

    /// Returns the URL. With a `client`, no other may connect.
    fn serve(&self, client: Option<&Identity>, script: fn(Wire)) -> String {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let mut verifier = WebPkiClientVerifier::no_client_auth();
        if let Some(client) = client {
            let mut roots = RootCertStore::empty();
            roots.add(client.certificate.der().clone()).unwrap();
            verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                .build()
                .unwrap();
        }

        let builder = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap();
        let key = self.key.serialize_der().try_into().unwrap();
        let config = Arc::new(
            builder
                .with_client_cert_verifier(verifier)
                .with_single_cert(vec![self.certificate.der().clone()], key)
                .unwrap(),
        );

        let backend = Backend::on(Backend::listener(), move |stream| {
            script(Wire::over(StreamOwned::new(
                ServerConnection::new(config.clone()).unwrap(),
                stream,
            )));
        });
        backend.url.replace("http:", "https:")
    }

    fn echo(&self) -> String {
        self.serve(None, Backend::answer_with_echoes)
    }
}

fn with_backend_ca(identity: &Identity, url: &str) -> Server {
    let builder = Builder::new().args("--backend-ca ca.pem");
    fs::write(builder.path("ca.pem"), identity.certificate.pem()).unwrap();
    builder.start().seed(url)
}

#[test]
fn each_setting_relaxes_only_its_own_check() {
    let identity = Identity::like_openssls("inside.test");
    let server = Server::seeded();
    server.create(
        "/certificates/ca",
        json!({"data": identity.certificate.pem()}),
    );
    server.create("/backends/b", json!({"url": identity.echo()}));
    server.route_to("b");

    for (tls, status) in [
        (
            json!({"caCertificateId": "ca", "serverName": "inside.test"}),
            200,
        ),
        (json!({"serverName": "inside.test"}), 502),
        (json!({"caCertificateId": "ca"}), 502),
        (
            json!({"caCertificateId": "ca", "validateCertificateName": false}),
            200,
        ),
        (json!({"validateCertificateName": false}), 502),
        (
            json!({"validateCertificateChain": false, "serverName": "inside.test"}),
            200,
        ),
        (json!({"validateCertificateChain": false}), 502),
    ] {
        server.change("/backends/b", json!({"tls": tls}));
        assert_eq!(server.call(KEY).status, status, "{tls}");
    }
}

#[test]
fn a_listed_certificate_must_still_be_in_date() {
    let expired = Identity::new("127.0.0.1", |params| {
        params.not_after = rcgen::date_time_ymd(2001, 1, 1)
    });
    let server = with_backend_ca(&expired, &expired.echo());

    server.call(KEY).expect(502);

    assert!(server.log().contains("Expired"), "{}", server.log());
}

#[test]
fn a_changed_ca_file_is_reloaded_without_a_signal() {
    let identity = Identity::like_openssls("127.0.0.1");
    let server = with_backend_ca(&Identity::plain("other.test"), &identity.echo());
    server.call(KEY).expect(502);

    let mut file = fs::OpenOptions::new()
        .append(true)
        .open(server.builder.path("ca.pem"))
        .unwrap();
    file.write_all(identity.certificate.pem().as_bytes())
        .unwrap();

    eventually("the backend is trusted", || server.call(KEY).status == 200);
}

#[test]
fn a_client_certificate_is_shown_from_pem_or_pkcs12() {
    let (own, client) = (Identity::plain("127.0.0.1"), Identity::plain("client.test"));
    let url = own.serve(Some(&client), Backend::answer_with_echoes);
    let server = with_backend_ca(&own, &url);
    server.call(KEY).expect(502);

    for (id, fields) in [
        ("pem", json!({"data": client.pem_with_key()})),
        (
            "pfx",
            json!({"data": client.pkcs12("open"), "password": "open"}),
        ),
    ] {
        server.create(&format!("/certificates/{id}"), fields);
        server.create(
            &format!("/backends/{id}"),
            json!({"url": url, "credentials": {"certificateIds": [id]}}),
        );
        server.route_to(id);

        server.call(KEY).expect(200);
    }
}

#[test]
fn a_private_key_is_never_read_back() {
    let server = Server::start();

    let created = server.create(
        "/certificates/c",
        json!({"data": Identity::plain("client.test").pem_with_key()}),
    );

    assert_eq!(created["hasPrivateKey"], true);
    for text in [
        created.to_string(),
        server.get("/certificates").text,
        server.get("/audit").text,
        server.builder.stored_text(),
    ] {
        assert!(!text.contains("PRIVATE KEY"));
    }
}

#[test]
fn a_wrong_password_is_named_as_the_cause() {
    let data = Identity::plain("client.test").pkcs12("open");

    Server::start()
        .put("/certificates/c", json!({"data": data, "password": "shut"}))
        .refused(400, "password");
}

#[test]
fn a_response_that_ends_without_close_notify_is_complete() {
    let identity = Identity::plain("127.0.0.1");
    let url = identity.serve(None, |mut wire| {
        wire.head();
        wire.send("HTTP/1.1 200 \r\n\r\nall of it");
    });

    assert_eq!(
        with_backend_ca(&identity, &url).call(KEY).expect(200).text,
        "all of it"
    );
}

/// Returns the `Client-Cert` that the backend got, or `None` if the handshake failed.
fn call_as(server: &Server, client: Option<&Identity>) -> Option<Value> {
    let mut https = reqwest::blocking::Client::builder()
        .no_proxy()
        .tls_danger_accept_invalid_certs(true);
    if let Some(client) = client {
        https =
            https.identity(reqwest::Identity::from_pem(client.pem_with_key().as_bytes()).unwrap());
    }

    let request = https
        .build()
        .unwrap()
        .get(format!("{}/a", server.gateway.url));
    let reply = request
        .header(KEY_HEADER, KEY)
        .header("Client-Cert", ":forged:")
        .send()
        .ok()?;
    Some(reply.json::<Value>().unwrap()["headers"]["client-cert"].clone())
}

fn asking_for(client: &Identity, mode: &str) -> Server {
    let flags =
        "--gateway-tls-cert own.pem --gateway-tls-key own.pem --gateway-tls-client-ca ca.pem";
    let builder = Builder::new().args(&format!("{flags} --gateway-tls-client-auth {mode}"));

    fs::write(
        builder.path("own.pem"),
        Identity::plain("127.0.0.1").pem_with_key(),
    )
    .unwrap();
    fs::write(builder.path("ca.pem"), client.certificate.pem()).unwrap();
    builder.start().seed(&Backend::echo().url)
}

#[test]
fn the_backend_gets_only_a_client_certificate_that_was_verified() {
    let client = Identity::like_openssls("client.test");
    let server = asking_for(&client, "optional");

    let expected = format!(":{}:", STANDARD.encode(client.certificate.der()));
    assert_eq!(call_as(&server, Some(&client)), Some(json!(expected)));
    assert_eq!(call_as(&server, None), Some(Value::Null));
    assert_eq!(
        call_as(&server, Some(&Identity::plain("client.test"))),
        None
    );
}

#[test]
fn a_client_certificate_can_be_required() {
    let server = asking_for(&Identity::plain("client.test"), "required");

    assert_eq!(call_as(&server, None), None);
}

#[test]
fn a_client_cannot_resume_past_the_removal_of_its_ca() {
    let client = Identity::plain("client.test");
    let server = asking_for(&client, "required");
    let https = reqwest::blocking::Client::builder()
        .no_proxy()
        .tls_danger_accept_invalid_certs(true)
        .http1_only()
        .pool_max_idle_per_host(0);
    let https = https
        .identity(reqwest::Identity::from_pem(client.pem_with_key().as_bytes()).unwrap())
        .build()
        .unwrap();
    https.get(&server.gateway.url).send().unwrap();

    fs::write(
        server.builder.path("ca.pem"),
        Identity::plain("other.test").certificate.pem(),
    )
    .unwrap();

    eventually("the client is turned away", || {
        https.get(&server.gateway.url).send().is_err()
    });
}

#[test]
fn a_policy_chooses_the_certificate_for_its_own_requests_only() {
    let [own, client] = ["127.0.0.1", "client.test"].map(Identity::plain);
    let server = with_backend_ca(&own, &own.serve(Some(&client), Backend::answer_with_echoes));
    server.create("/certificates/c", json!({"data": client.pem_with_key()}));
    let server = server.under(&inbound(
        r#"<choose><when condition="@(context.Subscription.Id == "s")"><authentication-certificate certificate-id="c" /></when></choose>"#,
    ));
    let other = server.subscribe("other", "/apis");

    server.call(KEY).expect(200);
    server.call(&other).expect(502);
    server
        .delete("/certificates/c")
        .refused(400, "would break /apis/a/policy");
}

#[test]
fn a_policy_admits_only_the_listed_client_certificate() {
    let client = Identity::plain("client.test");
    let server = asking_for(&client, "optional");

    for (name, caller, is_admitted) in [
        ("client.test", Some(&client), true),
        ("other.test", Some(&client), false),
        ("client.test", None, false),
    ] {
        let statement = format!(
            r#"<validate-client-certificate validate-revocation="false"><identities><identity dns-name="{name}" /></identities></validate-client-certificate>"#
        );
        server.set_policy("/apis/a", &inbound(&statement));

        // Only the backend's echo has the certificate.
        assert_eq!(
            call_as(&server, caller).unwrap().is_string(),
            is_admitted,
            "{name}"
        );
    }
}

#[test]
fn a_policy_may_hold_the_certificate_that_it_shows() {
    let [own, client] = ["127.0.0.1", "client.test"].map(Identity::plain);
    let server = with_backend_ca(&own, &own.serve(Some(&client), Backend::answer_with_echoes));
    server.create(
        "/properties/pem",
        json!({"value": client.pem_with_key(), "secret": true}),
    );

    let server = server.under(&inbound(
        r#"<authentication-certificate body="@(Encoding.UTF8.GetBytes("{{pem}}"))" />"#,
    ));

    server.call(KEY).expect(200);
}

#[test]
fn an_issuer_is_known_by_its_signature() {
    let [client, namesake] = ["client.test"; 2].map(Identity::plain);
    let server = asking_for(&client, "optional");

    for (id, issuer, is_admitted) in [("own", &client, true), ("namesake", &namesake, false)] {
        server.create(
            &format!("/certificates/{id}"),
            json!({"data": issuer.certificate.pem()}),
        );
        let statement = format!(
            r#"<validate-client-certificate validate-revocation="false"><identities><identity issuer-certificate-id="{id}" /></identities></validate-client-certificate>"#
        );
        server.set_policy("/apis/a", &inbound(&statement));

        assert_eq!(
            call_as(&server, Some(&client)).unwrap().is_string(),
            is_admitted,
            "{id}"
        );
    }
}
