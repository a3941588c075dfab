use diesel::connection::SimpleConnection;
use diesel::dsl::sql;
use diesel::sql_types::Bool;
use diesel::{Connection, PgConnection, RunQueryDsl};

/// A PostgreSQL database of one test's own.
pub struct TestDatabase {
    server: String,
    pub name: String,
}

impl TestDatabase {
    pub fn if_configured() -> Option<Self> {
        std::env::var("KEYGATE_TEST_POSTGRES_URL")
            .ok()
            .map(Self::on)
    }

    pub fn required() -> Self {
        Self::if_configured().expect("run this test through scripts/with-services")
    }

    /// `server` is a URL with no database in it.
    pub fn on(server: String) -> Self {
        let database = Self {
            server,
            name: format!("keygate_test_{:x}", rand::random::<u64>()),
        };
        database
            .administer(&format!("CREATE DATABASE {}", database.name))
            .unwrap();
        database
    }

    pub fn url(&self) -> String {
        format!("{}/{}", self.server, self.name)
    }

    /// Whether one of its sessions is in `pg_sleep`.
    pub fn is_sleeping(&self) -> bool {
        let query = "SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep')";
        sql::<Bool>(query)
            .get_result(&mut PgConnection::establish(&self.url()).unwrap())
            .unwrap()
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

#[track_caller]
pub fn run_postgres_sql(url: &str, sql: &str) {
    PgConnection::establish(url)
        .unwrap()
        .batch_execute(sql)
        .unwrap();
}
