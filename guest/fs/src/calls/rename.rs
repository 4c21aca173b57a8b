//! `rename` and its relatives.

use alloc::rc::Rc;

use linux_raw_sys::general::{RENAME_EXCHANGE, RENAME_NOREPLACE, W_OK};
use pagelab_abi::{
    error::{EBUSY, EEXIST, EINVAL, ENOENT, ENOTDIR, ENOTEMPTY, EXDEV, Result},
    host::FileRequest,
};

use crate::{
    Call, RECORD_BYTES,
    tree::{Entry, Leaf},
};

/// The two sides of a rename.
struct Move {
    from: Leaf,
    to: Leaf,
    source: Rc<Entry>,
    /// What has the new name now.
    target: Option<Rc<Entry>>,
    exchange: bool,
}

impl Call<'_> {
    pub fn renameat(&mut self, from: (i32, u64), to: (i32, u64), flags: u32) -> Result<()> {
        EINVAL.unless(
            matches!(flags, 0 | RENAME_NOREPLACE | RENAME_EXCHANGE),
            "unknown flags",
        )?;
        let from = self.resolve_leaf(from.0, from.1)?;
        let to = self.resolve_leaf(to.0, to.1)?;
        let plan = self.plan_move(from, to, flags)?;
        plan.check_shape()?;
        if plan
            .target
            .as_ref()
            .is_some_and(|target| Rc::ptr_eq(&target.inode, &plan.source.inode))
        {
            return Ok(());
        }
        self.check_move(&plan)?;
        self.sys.admit(2 * RECORD_BYTES)?;

        let Move {
            from,
            to,
            source,
            target,
            exchange,
        } = plan;
        if source.is_on_host() {
            let (from, to) = (source.host_path()?, to.folder.host_path_of(&to.name)?);
            if exchange {
                self.sys.wire(pagelab_wire::Request::Exchange(from, to))?;
            } else {
                self.sys.host(FileRequest::Rename { from, to })?;
            }
        } else if !exchange {
            let occupied = target
                .as_ref()
                .is_some_and(|target| target.child_count() > 0);
            ENOTEMPTY.when(occupied, "the folder to replace is not empty")?;
        }
        source.detach();
        match &target {
            Some(target) if exchange => {
                target.detach();
                self.reattach(target, &to.folder, &from);
            }
            Some(target) => self.remove_name(&to.folder, target),
            None => {}
        }
        self.reattach(&source, &from.folder, &to);
        Ok(())
    }

    fn plan_move(&mut self, from: Leaf, to: Leaf, flags: u32) -> Result<Move> {
        EXDEV.unless(
            Rc::ptr_eq(&from.folder.mount, &to.folder.mount),
            "the names are on different mounts",
        )?;
        EBUSY.unless(from.is_ordinary(), "the root, . and .. cannot be renamed")?;
        let refusal = if flags == RENAME_NOREPLACE {
            EEXIST
        } else {
            EBUSY
        };
        refusal.unless(to.is_ordinary(), "the root, . and .. cannot be replaced")?;
        from.folder.mount.check_writable()?;
        let source = self.existing(&from)?;
        to.folder.check_takes_names()?;
        let target = self.lookup(&to.folder, &to.name)?;
        let exchange = flags == RENAME_EXCHANGE;
        EEXIST.when(
            flags == RENAME_NOREPLACE && target.is_some(),
            "the new name exists",
        )?;
        ENOENT.when(
            exchange && target.is_none(),
            "there is nothing to exchange with",
        )?;
        Ok(Move {
            from,
            to,
            source,
            target,
            exchange,
        })
    }

    fn check_move(&self, plan: &Move) -> Result<()> {
        let Move {
            from,
            to,
            source,
            target,
            exchange,
        } = plan;
        self.check_remove(&from.folder, source, source.inode.is_folder())?;
        match target {
            Some(target) => {
                let expected = if *exchange { target } else { source };
                self.check_remove(&to.folder, target, expected.inode.is_folder())?;
            }
            None => self.check_create(&to.folder)?,
        }
        // Moving a folder rewrites its `..`.
        if !Rc::ptr_eq(&from.folder, &to.folder) {
            let moved = [Some(source), target.as_ref().filter(|_| *exchange)];
            for folder in moved
                .into_iter()
                .flatten()
                .filter(|entry| entry.inode.is_folder())
            {
                self.check_access(folder, W_OK)?;
            }
        }
        Ok(())
    }

    /// Puts `entry`, just detached from `old_folder`, at `place`.
    fn reattach(&mut self, entry: &Rc<Entry>, old_folder: &Entry, place: &Leaf) {
        entry.attach_as(&place.folder, &place.name);
        self.mark_changed(entry);
        self.note_departure(old_folder, entry);
        self.note_arrival(&place.folder, entry);
        for moved in entry.subtree() {
            self.relabel(&moved);
        }
    }
}

impl Move {
    /// Checks trailing slashes, and that the tree stays a tree.
    fn check_shape(&self) -> Result<()> {
        let Self {
            from,
            to,
            source,
            target,
            exchange,
        } = self;
        let named_by_new = target.as_ref().filter(|_| *exchange).unwrap_or(source);
        for (leaf, entry) in [(from, source), (to, named_by_new)] {
            let misplaced = leaf.trailing_slash && !entry.inode.is_folder();
            ENOTDIR.when(misplaced, "the path ends in a slash and is not a folder")?;
        }
        EINVAL.when(
            source.contains(&to.folder),
            "a folder cannot move into itself",
        )?;
        let above = target
            .as_ref()
            .is_some_and(|target| target.contains(&from.folder));
        let refusal = if *exchange { EINVAL } else { ENOTEMPTY };
        refusal.when(above, "the new name is a folder above the old one")
    }
}
