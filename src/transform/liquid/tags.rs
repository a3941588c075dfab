//! Teaches the library's parser the tags, since its own are neither lenient nor bounded.

use std::sync::Arc;

use liquid_core::parser::{BlockElement, FilterChain, TryMatchToken};
use liquid_core::runtime::Interrupt;
use liquid_core::{
    BlockReflection, Language, ParseBlock, ParseTag, Renderable, Result, TagBlock, TagReflection,
    TagTokenIter,
};

use super::condition::{Condition, operand};
use super::nodes::{Body, Loop, Node, Source, Test};

#[derive(Clone)]
struct Tag(&'static str);

/// The names of the tags that start and end a block.
#[derive(Clone)]
struct Block(&'static str, &'static str);

pub fn register(language: &mut Language) {
    for name in ["echo", "assign", "break", "continue"] {
        language.tags.register(name.into(), Box::new(Tag(name)));
    }

    for block in [
        Block("if", "endif"),
        Block("unless", "endunless"),
        Block("case", "endcase"),
        Block("for", "endfor"),
        Block("jsonarrayfor", "endjsonarrayfor"),
        Block("capture", "endcapture"),
    ] {
        language.blocks.register(block.0.into(), Box::new(block));
    }
}

impl TagReflection for Tag {
    fn tag(&self) -> &str {
        self.0
    }

    fn description(&self) -> &str {
        ""
    }
}

impl ParseTag for Tag {
    fn parse(&self, mut tokens: TagTokenIter, language: &Language) -> Result<Box<dyn Renderable>> {
        let node = match self.0 {
            "echo" => Node::Echo(chain(&mut tokens, language)?),
            "assign" => Node::Assign(
                name_before("=", &mut tokens)?,
                chain(&mut tokens, language)?,
            ),
            "break" => Node::Interrupt(Interrupt::Break),
            _ => Node::Interrupt(Interrupt::Continue),
        };

        tokens.expect_nothing()?;
        Ok(Box::new(node))
    }

    fn reflection(&self) -> &dyn TagReflection {
        self
    }
}

impl BlockReflection for Block {
    fn start_tag(&self) -> &str {
        self.0
    }

    fn end_tag(&self) -> &str {
        self.1
    }

    fn description(&self) -> &str {
        ""
    }
}

impl ParseBlock for Block {
    fn parse(
        &self,
        mut tokens: TagTokenIter,
        mut block: TagBlock,
        language: &Language,
    ) -> Result<Box<dyn Renderable>> {
        let node = match self.0 {
            "if" => conditional(
                Test::If(Condition::parse(&mut tokens)?),
                &mut block,
                language,
            )?,
            "unless" => conditional(
                Test::Unless(Condition::parse(&mut tokens)?),
                &mut block,
                language,
            )?,
            "case" => case(&mut tokens, &mut block, language)?,
            "capture" => Node::Capture(name(&mut tokens)?, block.parse_all(language)?),
            name => each(name == "jsonarrayfor", &mut tokens, &mut block, language)?,
        };

        tokens.expect_nothing()?;
        Ok(Box::new(node))
    }

    fn reflection(&self) -> &dyn BlockReflection {
        self
    }
}

fn chain(tokens: &mut TagTokenIter, language: &Language) -> Result<FilterChain> {
    let token = tokens.expect_next("A value is missing.")?;
    token
        .expect_filter_chain(language)
        .into_result_custom_msg("Wrong value or filter arguments.")
}

fn name(tokens: &mut TagTokenIter) -> Result<String> {
    let token = tokens.expect_next("A name is missing.")?;
    Ok(token.expect_identifier().into_result()?.to_owned())
}

fn keyword(word: &str, tokens: &mut TagTokenIter) -> Result<()> {
    let message = format!("`{word}` is missing.");
    tokens
        .expect_next(&message)?
        .expect_str(word)
        .into_result_custom_msg(&message)
}

fn name_before(word: &str, tokens: &mut TagTokenIter) -> Result<String> {
    let name = name(tokens)?;
    keyword(word, tokens)?;
    Ok(name)
}

/// Parses up to one of the dividing tags, which it also returns, or to the end of the block.
fn section<'a>(
    dividers: &[&str],
    block: &mut TagBlock<'a, '_>,
    language: &Language,
) -> Result<(Body, Option<liquid_core::parser::Tag<'a>>)> {
    let mut body = Body::new();
    while let Some(element) = block.next()? {
        match element {
            BlockElement::Tag(tag) if dividers.contains(&tag.name()) => {
                return Ok((body, Some(tag)));
            }
            other => body.push(other.parse(block, language)?),
        }
    }
    Ok((body, None))
}

fn conditional(mut test: Test, block: &mut TagBlock, language: &Language) -> Result<Node> {
    let mut branches = Vec::new();
    loop {
        let (body, divider) = section(&["elsif", "else"], block, language)?;
        branches.push((test, body));

        let Some(mut tag) = divider else {
            return Ok(Node::Choice(branches));
        };
        test = match tag.name() {
            "elsif" => Test::If(Condition::parse(tag.tokens())?),
            _ => Test::Else,
        };
        tag.tokens().expect_nothing()?;
    }
}

fn case(tokens: &mut TagTokenIter, block: &mut TagBlock, language: &Language) -> Result<Node> {
    let subject = Arc::new(operand(tokens)?);
    let (_, mut divider) = section(&["when", "else"], block, language)?;

    let mut branches = Vec::new();
    while let Some(mut tag) = divider {
        let test = if tag.name() == "when" {
            let mut candidates = vec![operand(tag.tokens())?];
            while let Some(joint) = tag.tokens().next() {
                if !matches!(joint.as_str(), "," | "or") {
                    return Err(joint.raise_custom_error("`,` or `or` is missing."));
                }
                candidates.push(operand(tag.tokens())?);
            }
            Test::When(subject.clone(), candidates)
        } else {
            Test::Else
        };

        let (body, next) = section(&["when", "else"], block, language)?;
        branches.push((test, body));
        divider = next;
    }

    Ok(Node::Choice(branches))
}

fn each(
    is_json_array: bool,
    tokens: &mut TagTokenIter,
    block: &mut TagBlock,
    language: &Language,
) -> Result<Node> {
    let name = name_before("in", tokens)?;
    let source = match tokens
        .expect_next("A collection is missing.")?
        .expect_range()
    {
        TryMatchToken::Matches((first, last)) => Source::Range(first, last),
        TryMatchToken::Fails(token) => Source::Collection(token.expect_value().into_result()?),
    };

    let (mut offset, mut limit, mut is_reversed) = (None, None, false);
    while let Some(token) = tokens.next() {
        let option = match token.as_str() {
            "offset" => &mut offset,
            "limit" => &mut limit,
            "reversed" => {
                is_reversed = true;
                continue;
            }
            "," => continue,
            _ => return Err(token.raise_custom_error("Unknown loop option.")),
        };
        keyword(":", tokens)?;
        *option = Some(operand(tokens)?);
    }

    let (body, _) = section(&["else"], block, language)?;
    let otherwise = block.parse_all(language)?;
    Ok(Node::Loop(Box::new(Loop {
        name,
        source,
        offset,
        limit,
        is_reversed,
        is_json_array,
        body,
        otherwise,
    })))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn malformed_tags_are_refused() {
        let mut language = Language::empty();
        register(&mut language);

        for source in [
            "{% include 'a' %}",
            "{% if a %}",
            "{% assign a %}",
            "{% for a in b c %}{% endfor %}",
        ] {
            assert!(
                liquid_core::parser::parse(source, &language).is_err(),
                "{source}"
            );
        }
    }
}
