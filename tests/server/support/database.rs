use diesel::connection::SimpleConnection;
use diesel::{Connection, PgConnection};

/// A PostgreSQL database of one test's own.
pub struct TestDatabase {
    server: String,
    pub name: String,
}

impl TestDatabase {
    pub fn if_configured() -> Option<Self> {
        std::env::var("KEYGATE_TEST_POSTGRES_URL").ok().map(Self::on)
    }

    pub fn required() -> Self {
        Self::if_configured().expect("run this test through scripts/with-services")
    }

    /// `server` is a URL with no database in it.
    pub fn on(server: String) -> Self {
        let database = Self { server, name: format!("keygate_test_{:x}", rand::random::<u64>()) };
        database.administer(&format!("CREATE DATABASE {}", database.name)).unwrap();
        database
    }

    pub fn url(&self) -> String {
        format!("{}/{}", self.server, self.name)
    }

    pub fn administer(&self, sql: &str) -> anyhow::Result<()> {
        Ok(PgConnection::establish(&format!("{}/postgres", self.server))?.batch_execute(sql)?)
    }
}

impl Drop for TestDatabase {
    fn drop(&mut self) {
        drop(self.administer(&format!("DROP DATABASE {} WITH (FORCE)", self.name)));
    }
}
