//! The pieces that pages are made of. Every string in them is escaped when it is rendered.

use askama::Template;
use serde_json::Value;

use super::context::PageContext;
pub use super::links::href;

use crate::domain::{Error, Result, Role, Timestamp, bare};
use crate::odata::{ListQuery, Page};

pub const PAGE_SIZE: i64 = 25;

pub fn render(template: &impl Template) -> Result<String> {
    template.render().map_err(Error::internal)
}

#[derive(Template)]
#[template(path = "layout.html")]
pub struct Layout {
    pub root: String,
    pub site_title: String,
    /// It has no menu, as the pages for signing in have none.
    pub is_narrow: bool,
    pub title: String,
    pub nav: Vec<NavItem>,
    pub who: Option<(String, Role)>,
    pub form_token: String,
    pub notice: Option<&'static str>,
    pub alert: Option<String>,
    pub body: String,
}

pub struct NavItem {
    pub path: &'static str,
    pub label: &'static str,
    pub is_current: bool,
}

#[derive(Template, Default)]
#[template(path = "cell.html")]
pub struct Cell {
    pub text: String,
    /// The path of the entity whose name is to replace the text.
    pub names: Option<String>,
    href: Option<String>,
    class: &'static str,
    /// A second, quieter line.
    note: Option<String>,
    /// How full a bar is, in percent.
    meter: Option<i64>,
    /// Makes it a button that posts to `href`.
    form_token: Option<String>,
    /// What else that button posts.
    posts: Vec<(&'static str, String)>,
}

impl Cell {
    pub fn text(text: impl ToString) -> Self {
        Self {
            text: text.to_string(),
            ..Self::default()
        }
    }

    /// It shows the entity's id until `names::fill` has given it the name.
    pub fn name_of(path: &str) -> Self {
        Self {
            names: Some(path.to_owned()),
            ..Self::text(bare(path))
        }
    }

    pub fn posting(mut self, name: &'static str, value: impl ToString) -> Self {
        self.posts.push((name, value.to_string()));
        self
    }

    pub fn optional(text: Option<impl ToString>) -> Self {
        text.map_or_else(
            || Self {
                class: "quiet",
                ..Self::text("–")
            },
            Self::text,
        )
    }

    pub fn code(text: impl ToString) -> Self {
        Self {
            class: "code",
            ..Self::text(text)
        }
    }

    pub fn number(number: u64) -> Self {
        Self::text(grouped(number))
    }

    pub fn date(date: Option<Timestamp>) -> Self {
        Self {
            class: "date",
            ..Self::optional(date.map(Timestamp::for_people))
        }
    }

    pub fn badge(word: impl ToString) -> Self {
        let text = word.to_string();
        let class = match text.as_str() {
            "active" | "up" | "published" | "delivered" | "created" => "badge good",
            "submitted" | "unreachable" | "pending" | "expiring" | "quotaReached" => {
                "badge waiting"
            }
            "down" | "tripped" | "suspended" | "blocked" | "failed" | "expired" | "rejected"
            | "deleted" => "badge bad",
            _ => "badge",
        };
        Self {
            class,
            ..Self::text(in_words(&text).to_lowercase())
        }
    }

    pub fn meter(used: i64, limit: i64, text: String) -> Self {
        Self {
            meter: Some(used.saturating_mul(100) / limit.max(1)),
            ..Self::text(text)
        }
    }

    pub fn button(label: &str, path: &str, context: &PageContext) -> Self {
        Self {
            form_token: Some(context.form_token()),
            ..Self::text(label).linked(path)
        }
    }

    /// `path` is a classic one, such as `/users/ada`.
    pub fn linked(self, path: &str) -> Self {
        Self {
            href: Some(href(path)),
            ..self
        }
    }

    pub fn noted(self, note: Option<impl ToString>) -> Self {
        Self {
            note: note.map(|note| note.to_string()),
            ..self
        }
    }
}

pub fn grouped(number: u64) -> String {
    let digits = number.to_string();
    let groups = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// `stateComment` as `state Comment`.
fn in_words(camel_case: &str) -> String {
    camel_case
        .chars()
        .flat_map(|c| c.is_uppercase().then_some(' ').into_iter().chain([c]))
        .collect()
}

/// A field's value as a person would type it.
pub fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Object(period) if period.contains_key("interval") => {
            period.values().map(plain).collect::<Vec<_>>().join(" ")
        }
        other => other.to_string(),
    }
}

#[derive(Template, Default)]
#[template(path = "table.html")]
pub struct Table {
    pub columns: &'static [&'static str],
    pub rows: Vec<Vec<Cell>>,
    /// What to say, and do, when there are no rows.
    pub empty: &'static str,
    count: Option<String>,
    next: Option<String>,
}

impl Table {
    pub fn new(
        columns: &'static [&'static str],
        rows: impl IntoIterator<Item = Vec<Cell>>,
        empty: &'static str,
    ) -> Self {
        Self {
            columns,
            rows: rows.into_iter().collect(),
            empty,
            ..Self::default()
        }
    }

    pub fn paged<T>(
        context: &PageContext,
        columns: &'static [&'static str],
        page: Page<T>,
        row: impl FnMut(T) -> Vec<Cell>,
        empty: &'static str,
    ) -> Self {
        let next = page.next.as_ref().and_then(|cursor| {
            Some(format!(
                "?{}",
                context.request.next_link(cursor).split_once('?')?.1
            ))
        });
        Self {
            count: Some(grouped(page.count.unsigned_abs())),
            next,
            ..Self::new(columns, page.items.into_iter().map(row), empty)
        }
    }
}

/// The page of a list that the address asks for.
pub fn page_query(context: &PageContext) -> Result<ListQuery> {
    Ok(ListQuery {
        top: PAGE_SIZE,
        after: context.request.list_query()?.after,
        ..ListQuery::default()
    })
}

/// A titled card, which holds rendered markup.
#[derive(Template)]
#[template(path = "card.html")]
pub struct Card {
    title: String,
    /// What a link to this place in the page calls it.
    anchor: Option<&'static str>,
    intro: &'static str,
    links: Vec<(&'static str, String)>,
    body: String,
}

impl Card {
    pub fn new(title: impl Into<String>, body: &impl Template) -> Result<Self> {
        Ok(Self {
            title: title.into(),
            anchor: None,
            intro: "",
            links: Vec::new(),
            body: render(body)?,
        })
    }

    pub fn anchored(self, anchor: &'static str) -> Self {
        Self {
            anchor: Some(anchor),
            ..self
        }
    }

    pub fn intro(self, intro: &'static str) -> Self {
        Self { intro, ..self }
    }

    pub fn link(mut self, label: &'static str, href: String) -> Self {
        self.links.push((label, href));
        self
    }
}

/// A page that is a column of cards.
#[derive(Template)]
#[template(
    ext = "html",
    source = "{% for card in self.0 %}{{ card|safe }}{% endfor %}"
)]
pub struct Cards(pub Vec<Card>);

#[derive(Template)]
#[template(path = "facts.html")]
pub struct DefinitionList(pub Vec<(&'static str, Cell)>);

/// Text to copy: a key, a token, a link or a command.
#[derive(Template)]
#[template(path = "copyable.html")]
pub struct Copyable {
    pub label: String,
    pub text: String,
}

/// A search box above a table, with optional choices beside it.
#[derive(Template)]
#[template(path = "search.html")]
pub struct Search {
    pub placeholder: &'static str,
    pub text: String,
    /// Each choice has its parameter, the label of "no choice", its options and the chosen one.
    pub choices: Vec<(&'static str, &'static str, Vec<String>, String)>,
    pub links: Vec<(&'static str, String)>,
    pub create: Option<(String, String)>,
    /// With it the search is posted, which keeps the text out of the address.
    pub form_token: Option<String>,
    pub table: Table,
}

/// A row of links that look like buttons. The first stands out.
#[derive(Template)]
#[template(path = "links.html")]
pub struct Links(pub Vec<(&'static str, String)>);

#[derive(Template)]
#[template(ext = "html", source = r#"<p class="prose">{{ self.0 }}</p>"#)]
pub struct Prose<'a>(pub &'a str);
