use std::fs::{self, File};
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use diesel::connection::SimpleConnection;
use diesel::sql_types::BigInt;
use diesel::{Connection, PgConnection, RunQueryDsl, SqliteConnection};
use tempfile::TempDir;

use super::{
    Backend, Client, KEY, KEY_2, KEY_HEADER, Reply, TestDatabase, Value, Wire, eventually, json,
    output_of,
};

/// The binary, with none of the developer's own settings.
pub fn keygate() -> Command {
    without_settings(Command::new(env!("CARGO_BIN_EXE_keygate")))
}

fn wrapped_keygate(script: &str) -> Command {
    let mut command = Command::new(if script.contains("mount") {
        "unshare"
    } else {
        "env"
    });
    if script.contains("mount") {
        command.arg("--mount");
    }
    command.args(["bash", "-c", script, "bash", env!("CARGO_BIN_EXE_keygate")]);
    without_settings(command)
}

fn without_settings(mut command: Command) -> Command {
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("KEYGATE_")) {
        command.env_remove(name);
    }
    command
}

/// An installation: its directory, its database and how its servers are started.
#[derive(Clone)]
pub struct Builder {
    home: Arc<Home>,
    args: Vec<String>,
    environment: Vec<(String, String)>,
    /// A shell script that sets the scene and then runs the binary, as `exec "$@"`.
    wrapper: Option<String>,
}

struct Home {
    directory: TempDir,
    database: Option<TestDatabase>,
    starts: AtomicUsize,
    clock_offset: AtomicU64,
}

impl Builder {
    pub fn new() -> Self {
        Self::on(TestDatabase::if_configured())
    }

    pub fn on(database: Option<TestDatabase>) -> Self {
        let home = Home {
            directory: TempDir::new().unwrap(),
            database,
            starts: AtomicUsize::new(0),
            clock_offset: AtomicU64::new(0),
        };
        Self {
            home: Arc::new(home),
            args: Vec::new(),
            environment: Vec::new(),
            wrapper: None,
        }
    }

    /// Flags, split at spaces.
    pub fn args(mut self, args: &str) -> Self {
        self.args.extend(args.split_whitespace().map(str::to_owned));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    /// Has servers start after this shell command, in a mount namespace of their own if it mounts.
    pub fn after(mut self, command: &str) -> Self {
        self.wrapper = Some(format!("{command} && exec \"$@\""));
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.home.directory.path().join(name)
    }

    pub fn database(&self) -> Option<&TestDatabase> {
        self.home.database.as_ref()
    }

    /// The binary, run from the installation's directory.
    pub fn command(&self) -> Command {
        let mut command = self
            .wrapper
            .as_deref()
            .map_or_else(keygate, wrapped_keygate);
        command
            .current_dir(self.path(""))
            .env("KEYGATE_TEST_CLOCK", self.path("clock"))
            .env("KEYGATE_LOG_FORMAT", "json");
        command.envs([
            ("KEYGATE_GATEWAY_ADDR", "127.0.0.1:0"),
            ("KEYGATE_MANAGEMENT_ADDR", "127.0.0.1:0"),
            ("KEYGATE_WORKERS", "2"),
        ]);
        command
            .envs(
                self.database()
                    .map(|database| ("KEYGATE_DATABASE_URL", database.url())),
            )
            .envs(self.environment.clone());
        command
    }

    pub fn run_sql(&self, sql: &str) {
        let Some(database) = self.database() else {
            return self.open_sqlite().batch_execute(sql).unwrap();
        };

        // A running node locks tables in its own order, and PostgreSQL may roll back either side.
        for _ in 0..5 {
            let mut connection = PgConnection::establish(&database.url()).unwrap();
            match connection.batch_execute(sql) {
                Err(error) if error.to_string().contains("deadlock detected") => {}
                outcome => return outcome.unwrap(),
            }
        }
        panic!("the statements lost five deadlocks");
    }

    pub fn count_rows(&self, table_and_condition: &str) -> i64 {
        let count =
            diesel::dsl::sql::<BigInt>(&format!("SELECT count(*) FROM {table_and_condition}"));
        match self.database() {
            Some(database) => count
                .get_result(&mut PgConnection::establish(&database.url()).unwrap())
                .unwrap(),
            None => count.get_result(&mut self.open_sqlite()).unwrap(),
        }
    }

    /// Runs `work` while no server can write a change.
    pub fn holding_write_lock(&self, work: impl FnOnce()) {
        let mut connection: Box<dyn SimpleConnection> = match self.database() {
            Some(database) => Box::new(PgConnection::establish(&database.url()).unwrap()),
            None => Box::new(self.open_sqlite()),
        };
        connection
            .batch_execute("BEGIN; UPDATE change_counter SET last_seq = last_seq")
            .unwrap();
        work();
    }

    fn open_sqlite(&self) -> SqliteConnection {
        let mut connection =
            SqliteConnection::establish(self.path("keygate-data/keygate.db").to_str().unwrap())
                .unwrap();
        connection
            .batch_execute("PRAGMA busy_timeout = 10000")
            .unwrap();
        connection
    }

    /// Every byte that the database holds, as text.
    pub fn stored_text(&self) -> String {
        match self.database() {
            Some(database) => output_of(Command::new("pg_dump").arg(database.url())),
            None => ["keygate.db", "keygate.db-wal"]
                .map(|name| fs::read(self.path("keygate-data").join(name)).unwrap_or_default())
                .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
                .concat(),
        }
    }

    #[track_caller]
    pub fn start(&self) -> Server {
        self.try_start("ready")
            .unwrap_or_else(|log| panic!("keygate did not start:\n{log}"))
    }

    /// For one that cannot get ready yet. It needs `KEYGATE_ADMIN_TOKEN`.
    #[track_caller]
    pub fn start_waiting(&self) -> Server {
        self.try_start("still starting")
            .unwrap_or_else(|log| panic!("keygate did not wait:\n{log}"))
    }

    /// What it said on failing to start.
    #[track_caller]
    pub fn refusal(&self) -> String {
        self.try_start("ready").err().expect("keygate started")
    }

    fn try_start(&self, awaited_message: &str) -> Result<Server, String> {
        let log_file = self.path(&format!(
            "log-{}",
            self.home.starts.fetch_add(1, Ordering::Relaxed)
        ));
        let mut command = self.command();
        command
            .arg("serve")
            .args(&self.args)
            .stderr(File::create(&log_file).unwrap());
        command.stdout(File::create(log_file.with_extension("out")).unwrap());
        let mut process = Process {
            child: command.spawn().unwrap(),
            log_file: log_file.clone(),
        };
        let log = || fs::read_to_string(&log_file).unwrap();
        let ready = || {
            log()
                .lines()
                .filter_map(|line| serde_json::from_str::<Value>(line).ok())
                .find(|line| line["message"] == awaited_message)
        };
        eventually("keygate is ready or has exited", || {
            ready().is_some() || process.child.try_wait().unwrap().is_some()
        });
        let Some(ready) = ready() else {
            assert!(!process.child.wait().unwrap().success());
            return Err(log());
        };
        let given = self
            .environment
            .iter()
            .find(|(name, _)| name == "KEYGATE_ADMIN_TOKEN")
            .map(|(_, token)| token.clone());
        let token = given.unwrap_or_else(|| {
            fs::read_to_string(self.path("keygate-data/admin-token"))
                .unwrap()
                .trim()
                .into()
        });
        let [gateway, anonymous] =
            ["gateway", "management"].map(|name| Client::new(ready[name].as_str().unwrap()));
        Ok(Server {
            process,
            admin: anonymous.bearing(&token),
            anonymous,
            gateway,
            token,
            log_file,
            builder: self.clone(),
        })
    }
}

struct Process {
    child: Child,
    log_file: PathBuf,
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));

        // The log goes with its directory, and is often all that explains a failure.
        if std::thread::panicking() {
            let log = fs::read_to_string(&self.log_file).unwrap_or_default();
            for line in log.lines().filter(|line| line.contains("ERROR")).take(20) {
                eprintln!("{line}");
            }
        }
    }
}

/// A running keygate. It derefs to its management API, with the admin token.
pub struct Server {
    process: Process,
    admin: Client,
    pub anonymous: Client,
    pub gateway: Client,
    pub token: String,
    pub builder: Builder,
    log_file: PathBuf,
}

impl Deref for Server {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.admin
    }
}

impl Server {
    pub fn start() -> Self {
        Builder::new().start()
    }

    /// With [`Self::seed`] before an echo backend.
    pub fn seeded() -> Self {
        Self::start().seed(&Backend::echo().url)
    }

    /// Adds the API `a`, the product `p` that holds it, the user `u`, and u's subscription `s` to p.
    pub fn seed(self, backend: &str) -> Self {
        self.create(
            "/apis/a",
            json!({"name": "A", "path": "a", "serviceUrl": backend}),
        );
        self.create("/products/p", json!({"name": "P", "state": "published"}));
        self.create("/products/p/apis/a", json!({}));
        self.add_user("u");
        let keys = json!({"userId": "u", "productId": "p", "state": "active", "primaryKey": KEY, "secondaryKey": KEY_2});
        self.create("/subscriptions/s", keys);
        self
    }

    /// Has the API `a` use this backend or pool.
    pub fn route_to(&self, backend: &str) {
        self.change("/apis/a", json!({"backendId": backend}));
    }

    /// Gives the seeded API this policy.
    pub fn under(self, policy: &str) -> Self {
        self.set_policy("/apis/a", policy);
        self
    }

    pub fn add_user(&self, id: &str) {
        self.create(
            &format!("/users/{id}"),
            json!({"firstName": "First", "lastName": id, "email": format!("{id}@example.com")}),
        );
    }

    /// Another API, at the path of its id, before the same backend as `a`.
    pub fn add_api(&self, id: &str) {
        self.create(
            &format!("/apis/{id}"),
            json!({"name": id, "path": id, "serviceUrl": self.read("/apis/a")["serviceUrl"]}),
        );
    }

    /// An active subscription whose primary key is `key-of-{id}`.
    pub fn subscribe(&self, id: &str, scope: &str) -> String {
        let key = format!("key-of-{id}");
        self.create(
            &format!("/subscriptions/{id}"),
            json!({"scope": scope, "state": "active", "primaryKey": key}),
        );
        key
    }

    /// The management API as the holder of a new token.
    pub fn issue_token(&self, name: &str, fields: Value) -> Client {
        self.anonymous.bearing(
            self.create(&format!("/tokens/{name}"), fields)["token"]
                .as_str()
                .unwrap(),
        )
    }

    pub fn caller(&self, key: &str) -> Client {
        self.gateway.with(KEY_HEADER, key)
    }

    pub fn call(&self, key: &str) -> Reply {
        self.caller(key).get("/a/x")
    }

    pub fn statuses(&self, key: &str, calls: usize) -> Vec<u16> {
        (0..calls).map(|_| self.call(key).status).collect()
    }

    pub fn wire(&self) -> Wire {
        Wire::connect(&self.gateway.url)
    }

    /// Moves the clock of all the installation's servers ahead. Only debug builds obey.
    pub fn advance(&self, seconds: u64) {
        let offset = self
            .builder
            .home
            .clock_offset
            .fetch_add(seconds, Ordering::Relaxed)
            + seconds;
        fs::write(self.builder.path("clock.next"), offset.to_string()).unwrap();
        fs::rename(self.builder.path("clock.next"), self.builder.path("clock")).unwrap();
    }

    /// The time on its clock, `seconds` from now.
    pub fn time_in(&self, seconds: i64) -> String {
        let offset = self.builder.home.clock_offset.load(Ordering::Relaxed) as i64;
        (chrono::Utc::now() + chrono::Duration::seconds(offset + seconds))
            .to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
    }

    /// The value of the sample that starts with `series`, which must exist.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let metrics = self.get("/metrics").expect(200).text;
        let line = metrics.lines().find(|line| line.starts_with(series));
        line.unwrap_or_else(|| panic!("no {series} in {metrics}"))
            .rsplit(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log_file).unwrap()
    }

    pub fn stdout(&self) -> String {
        fs::read_to_string(self.log_file.with_extension("out")).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.process.child.id()
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .arg("-c")
                .arg(format!("kill -{name} {}", self.pid()))
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.process.child.wait().unwrap()
    }

    pub fn stop(mut self) -> Builder {
        self.signal("TERM");
        assert!(self.wait().success(), "{}", self.log());
        self.builder
    }

    /// `kill -9`.
    pub fn crash(self) -> Builder {
        self.builder
    }
}
