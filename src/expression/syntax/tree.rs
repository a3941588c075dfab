//! Code as it was written. Each `at` is an offset in the source.

use crate::expression::program::Constant;

/// An array is `[]` of its element, and a nullable is `?` of its value.
#[derive(Clone)]
pub struct TypeName {
    pub at: usize,
    pub name: String,
    pub arguments: Vec<TypeName>,
}

pub struct Expr {
    pub at: usize,
    pub kind: ExprKind,
}

pub enum ExprKind {
    Constant(Constant),
    /// A composite format, as `string.Format` takes it, and its holes.
    Interpolated(Constant, Vec<Expr>),
    /// A variable, a function or a type.
    Name(TypeName),
    Member(Box<Expr>, TypeName),
    /// `target?.rest`, where `rest` begins with [`ExprKind::Tested`].
    IfNotNull {
        target: Box<Expr>,
        rest: Box<Expr>,
    },
    Tested,
    Call(Box<Expr>, Vec<Argument>),
    Index(Box<Expr>, Vec<Argument>),
    New(TypeName, Vec<Argument>, Vec<Initializer>),
    NewArray {
        element: Option<TypeName>,
        length: Option<Box<Expr>>,
        items: Option<Vec<Expr>>,
    },
    Anonymous(Vec<(String, Expr)>),
    Prefix(&'static str, Box<Expr>),
    Binary(&'static str, Box<[Expr; 2]>),
    /// The operator is that of a compound assignment, without its `=`.
    Assign(Option<&'static str>, Box<[Expr; 2]>),
    /// `++` or `--`, with the operator `+` or `-`.
    Step {
        operator: &'static str,
        is_prefix: bool,
        target: Box<Expr>,
    },
    Conditional(Box<[Expr; 3]>),
    Cast(TypeName, Box<Expr>),
    Is(Box<Expr>, Box<Pattern>),
    As(Box<Expr>, TypeName),
    Lambda(Vec<String>, Box<Body>),
    Default(TypeName),
    TypeOf(TypeName),
    Throw(Box<Expr>),
    /// `out name`, or `out Type name`, which declares it.
    Out(Option<TypeName>, String),
}

pub struct Argument {
    pub name: Option<String>,
    pub value: Expr,
}

pub enum Initializer {
    /// `{ Name = value }`
    Property(TypeName, Expr),
    /// `{ [key] = value }`
    Index(Vec<Argument>, Expr),
    /// `{ item }` or `{ { key, value } }`
    Add(usize, Vec<Argument>),
}

pub enum Pattern {
    Constant(Expr),
    Type(TypeName, Option<String>),
}

pub enum Body {
    Expression(Expr),
    Block(Vec<Statement>),
}

pub struct Statement {
    pub at: usize,
    pub kind: StatementKind,
}

pub enum StatementKind {
    Block(Vec<Statement>),
    Expression(Expr),
    /// The type may be `var`.
    Declare(TypeName, Vec<(String, Option<Expr>)>),
    Function(Box<Signature>, Body),
    If(Expr, Box<Statement>, Option<Box<Statement>>),
    /// Every loop but `foreach`. A `for` is a block that ends in one.
    Loop {
        condition: Option<Expr>,
        tests_first: bool,
        steps: Vec<Expr>,
        body: Box<Statement>,
    },
    ForEach {
        ty: TypeName,
        name: String,
        collection: Expr,
        body: Box<Statement>,
    },
    Switch(Expr, Vec<SwitchSection>),
    Try {
        body: Vec<Statement>,
        catches: Vec<Catch>,
        finally: Vec<Statement>,
    },
    Break,
    Continue,
    Return(Option<Expr>),
    Throw(Option<Expr>),
}

pub struct SwitchSection {
    /// Each is a pattern and its `when`.
    pub cases: Vec<(Pattern, Option<Expr>)>,
    pub is_default: bool,
    pub body: Vec<Statement>,
}

pub struct Catch {
    pub pattern: Option<Pattern>,
    pub filter: Option<Expr>,
    pub body: Vec<Statement>,
}

/// The head of a local function, or of one of the library's members.
pub struct Signature {
    pub is_static: bool,
    pub result: TypeName,
    pub name: String,
    pub type_parameters: Vec<TypeName>,
    /// A property has none.
    pub parameters: Option<Vec<ParameterName>>,
}

pub struct ParameterName {
    pub modifier: Modifier,
    pub ty: TypeName,
    pub name: String,
    pub default: Option<Constant>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Modifier {
    None,
    This,
    Out,
    Params,
}

impl TypeName {
    pub fn plain(at: usize, name: impl Into<String>) -> Self {
        Self {
            at,
            name: name.into(),
            arguments: Vec::new(),
        }
    }
}

impl ExprKind {
    pub fn at(self, at: usize) -> Expr {
        Expr { at, kind: self }
    }
}

impl StatementKind {
    pub fn at(self, at: usize) -> Statement {
        Statement { at, kind: self }
    }
}

impl From<Expr> for Argument {
    fn from(value: Expr) -> Self {
        Self { name: None, value }
    }
}
