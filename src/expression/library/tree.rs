//! The tree that both JSON tokens and XML nodes are made of.

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use crate::expression::budget::Budget;
use crate::expression::error::{Fault, Result};
use crate::expression::heap::Heap;
use crate::expression::types::Type;
use crate::expression::value::{Object, Value};

/// Looking at this many siblings takes about as long as a step.
const SIBLINGS_PER_STEP: usize = 16;

pub struct Node<T> {
    data: RefCell<T>,
    parent: RefCell<Weak<Self>>,
    children: RefCell<Vec<Rc<Self>>>,
}

impl<T: Clone> Node<T> {
    pub fn new(data: T, budget: &Budget) -> Result<Rc<Self>> {
        budget.allocate(size_of::<Self>() + 3 * size_of::<usize>())?;

        Ok(Rc::new(Self {
            data: RefCell::new(data),
            parent: RefCell::default(),
            children: RefCell::default(),
        }))
    }

    pub fn data(&self) -> T {
        self.data.borrow().clone()
    }

    /// Reads the data without a copy.
    pub fn test(&self, test: impl FnOnce(&T) -> bool) -> bool {
        test(&self.data.borrow())
    }

    pub fn set_data(&self, data: T) {
        self.data.replace(data);
    }

    pub fn parent(&self) -> Option<Rc<Self>> {
        self.parent.borrow().upgrade()
    }

    /// The nearest comes first.
    pub fn ancestors(&self, budget: &Budget) -> Result<Vec<Rc<Self>>> {
        let ancestors: Vec<_> = std::iter::successors(self.parent(), |it| it.parent()).collect();
        budget.step(ancestors.len())?;
        Ok(ancestors)
    }

    pub fn count(&self) -> usize {
        self.children.borrow().len()
    }

    pub fn child(&self, position: usize) -> Option<Rc<Self>> {
        self.children.borrow().get(position).cloned()
    }

    pub fn children(&self, budget: &Budget) -> Result<Vec<Rc<Self>>> {
        budget.step(self.count() / 2)?;
        Ok(self.children.borrow().clone())
    }

    /// `weight` is how many bytes the test may compare for each child.
    pub fn find(
        &self,
        weight: usize,
        budget: &Budget,
        test: impl Fn(&T) -> bool,
    ) -> Result<Option<Rc<Self>>> {
        let position = self
            .children
            .borrow()
            .iter()
            .position(|child| child.test(&test));

        let tested = position.map_or(self.count(), |position| position + 1);
        budget.step(tested / SIBLINGS_PER_STEP)?;
        budget.scan(tested.saturating_mul(weight))?;
        Ok(position.and_then(|position| self.child(position)))
    }

    /// They come in the order of the document.
    pub fn descendants(&self, budget: &Budget) -> Result<Vec<Rc<Self>>> {
        let mut found = Vec::new();
        let mut waiting: Vec<_> = self.children.borrow().iter().rev().cloned().collect();

        while let Some(node) = waiting.pop() {
            budget.step(1)?;
            waiting.extend(node.children.borrow().iter().rev().cloned());
            found.push(node);
        }
        Ok(found)
    }

    /// The parent, and this node's position in it.
    pub fn place(&self, budget: &Budget) -> Result<Option<(Rc<Self>, usize)>> {
        let Some(parent) = self.parent() else {
            return Ok(None);
        };

        let is_this = |child: &Rc<Self>| std::ptr::eq(&**child, self);
        let position = parent.children.borrow().iter().position(is_this);
        budget.step(position.unwrap_or(0) / SIBLINGS_PER_STEP)?;
        Ok(position.map(|position| (parent, position)))
    }

    pub fn required_place(&self, budget: &Budget) -> Result<(Rc<Self>, usize)> {
        self.place(budget)?
            .ok_or_else(|| Fault::invalid_operation("The parent is missing."))
    }

    /// Adds a node that has just been made, and so can be neither in a tree nor above this one.
    pub fn push_new(self: &Rc<Self>, child: Rc<Self>) {
        child.parent.replace(Rc::downgrade(self));
        self.children.borrow_mut().push(child);
    }

    /// A node that has a parent, or that this one is inside, is copied. So there can be no cycle.
    fn adopt(self: &Rc<Self>, mut child: Rc<Self>, budget: &Budget) -> Result<Rc<Self>> {
        let is_child = |node: &Rc<Self>| Rc::ptr_eq(node, &child);
        let is_above = child.count() > 0 && self.ancestors(budget)?.last().is_some_and(is_child);
        if is_above || is_child(self) || child.parent().is_some() {
            child = child.deep_clone(0, budget)?;
        }

        child.parent.replace(Rc::downgrade(self));
        Ok(child)
    }

    pub fn insert(
        self: &Rc<Self>,
        position: usize,
        child: Rc<Self>,
        budget: &Budget,
    ) -> Result<()> {
        let moved = self
            .count()
            .checked_sub(position)
            .ok_or_else(Fault::out_of_range)?;
        budget.scan(moved * size_of::<usize>())?;

        let child = self.adopt(child, budget)?;
        self.children.borrow_mut().insert(position, child);
        Ok(())
    }

    pub fn swap(self: &Rc<Self>, position: usize, child: Rc<Self>, budget: &Budget) -> Result<()> {
        let old = self.child(position).ok_or_else(Fault::out_of_range)?;
        let child = self.adopt(child, budget)?;

        old.parent.take();
        self.children.borrow_mut()[position] = child;
        Ok(())
    }

    pub fn remove_at(&self, position: usize, budget: &Budget) -> Result<()> {
        let child = self.child(position).ok_or_else(Fault::out_of_range)?;
        budget.scan((self.count() - position) * size_of::<usize>())?;

        child.parent.take();
        self.children.borrow_mut().remove(position);
        Ok(())
    }

    pub fn remove(&self, budget: &Budget) -> Result<()> {
        let (parent, position) = self.required_place(budget)?;
        parent.remove_at(position, budget)
    }

    pub fn remove_where(&self, budget: &Budget, test: impl Fn(&T) -> bool) -> Result<()> {
        budget.step(self.count() / SIBLINGS_PER_STEP)?;

        for child in self
            .children
            .borrow_mut()
            .extract_if(.., |child| child.test(&test))
        {
            child.parent.take();
        }
        Ok(())
    }

    pub fn deep_clone(&self, depth: usize, budget: &Budget) -> Result<Rc<Self>> {
        // A level of JSON is an object and a property, so a copy counts every second node.
        budget.descend(depth / 2)?;

        let copy = Self::new(self.data(), budget)?;
        for child in self.children.borrow().iter() {
            copy.push_new(child.deep_clone(depth + 1, budget)?);
        }
        Ok(copy)
    }
}

impl<T> Node<T>
where
    Self: Object,
{
    /// Has the heap hold a new root, since code may keep only a child and then ask for its parent.
    pub fn kept(self: Rc<Self>, heap: &Heap) -> Result<Value> {
        let root = Value::from(self);
        heap.list(Type::OBJECT.array(), vec![root.clone()])?;
        Ok(root)
    }
}

/// Code can nest nodes without end, so this must not recurse.
impl<T> Drop for Node<T> {
    fn drop(&mut self) {
        let mut waiting = self.children.take();

        while let Some(node) = waiting.pop() {
            if let Some(node) = Rc::into_inner(node) {
                waiting.append(&mut node.children.borrow_mut());
            }
        }
    }
}
