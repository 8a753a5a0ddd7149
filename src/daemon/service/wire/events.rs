//! The events of a watch.

use super::{fleet, items, plans, strings};
use crate::pool::{
    Arrival, Departure, DropCause, Event, MoveCause, Name, PlanState, PoolConfig, ReleaseCause,
};
use crate::proto::{self, event::Kind};

fn text(name: Name) -> String {
    String::from(&name)
}

fn arrived(arrival: Arrival, class: Option<Name>) -> Option<proto::Placed> {
    Some(items::placed(&arrival.placement(class)))
}

fn departed(departure: Departure) -> Option<proto::Released> {
    Some(items::released(Some(&departure)))
}

pub(crate) fn event(config: &PoolConfig, revision: u64, event: Event) -> proto::Event {
    proto::Event { revision, kind: Some(kind(config, event)) }
}

fn kind(config: &PoolConfig, event: Event) -> Kind {
    match event {
        Event::Placed { item, class, arrival, .. } => Kind::ItemPlaced(proto::ItemPlaced {
            item: Some(items::spec(config, &item)),
            placed: arrived(arrival, class),
        }),
        Event::Released { id, class, cause, departure } => {
            Kind::ItemReleased(proto::ItemReleased {
                id: text(id),
                class_id: text(class),
                cause: release_cause(cause).into(),
                released: departed(departure),
            })
        }
        Event::Resized { id, size, bin, dropped } => Kind::ItemResized(proto::ItemResized {
            id: text(id),
            size,
            bin: text(bin),
            drop_class_ids: strings(&dropped),
        }),
        Event::Moved { id, class, size, cause, departure, arrival } => {
            let (cause, plan_id) = move_cause(cause);
            let (source, target) = (departed(departure), arrived(arrival, None));
            Kind::ItemMoved(proto::ItemMoved {
                id: text(id),
                class_id: text(class),
                size,
                cause: cause.into(),
                plan_id,
                source,
                target,
            })
        }
        Event::Pinned { id, pinned } => {
            Kind::ItemPinned(proto::ItemPinned { id: text(id), pinned })
        }
        Event::MoveStarted { id, class, step, from, arrival } => {
            Kind::MoveStarted(proto::MoveStarted {
                id: text(id),
                class_id: text(class),
                plan_id: text(step.plan),
                from_bin: text(from),
                target: arrived(arrival, None),
            })
        }
        Event::MoveDropped { id, step, cause, departure } => {
            Kind::MoveDropped(proto::MoveDropped {
                id: text(id),
                plan_id: text(step.plan),
                cause: drop_cause(cause).into(),
                target: departure.and_then(departed),
            })
        }
        Event::PlanStarted { plan, .. } => {
            Kind::PlanStarted(plans::outline(&plan, PlanState::Running))
        }
        Event::PlanEnded { plan, cancelled, done, dropped } => Kind::PlanEnded(proto::PlanEnded {
            plan_id: text(plan),
            state: plans::state(if cancelled { PlanState::Cancelled } else { PlanState::Finished }),
            moves_done: done,
            moves_dropped: dropped,
        }),
        Event::BinPut { name, shape, cost, tags } => Kind::BinPut(proto::BinPut {
            bin: Some(fleet::bin_spec(config, &name, &shape, cost, &tags)),
        }),
        Event::BinStateChanged { name, state, draining } => {
            Kind::BinStateChanged(proto::BinStateChanged {
                bin: text(name),
                draining: draining.is_some(),
                state: fleet::state(state),
            })
        }
        Event::BinRemoved { name } => Kind::BinRemoved(proto::BinRemoved { bin: text(name) }),
        Event::ClassPut { name, entry } => Kind::ClassPut(fleet::class_spec(config, &name, &entry)),
        Event::ClassRemoved { name } => {
            Kind::ClassRemoved(proto::ClassRemoved { class_id: text(name) })
        }
        Event::CopyPut { bin, class, hold, load_class, dropped } => Kind::CopyPut(proto::CopyPut {
            bin: text(bin),
            class_id: text(class),
            hold: fleet::hold(hold),
            load_class,
            drop_class_ids: strings(&dropped),
        }),
        Event::CopyRemoved { bin, class } => {
            Kind::CopyRemoved(proto::CopyRemoved { bin: text(bin), class_id: text(class) })
        }
        Event::Configured(config) => Kind::PoolUpdated(super::config::write(&config)),
    }
}

fn release_cause(cause: ReleaseCause) -> proto::ReleaseCause {
    match cause {
        ReleaseCause::Requested => proto::ReleaseCause::Requested,
        ReleaseCause::Expired => proto::ReleaseCause::Expired,
        ReleaseCause::BinFailed => proto::ReleaseCause::BinFailed,
    }
}

fn move_cause(cause: MoveCause) -> (proto::MoveCause, String) {
    match cause {
        MoveCause::Plan(step) => (proto::MoveCause::Plan, text(step.plan)),
        MoveCause::Confirmed(step) => (proto::MoveCause::Confirmed, text(step.plan)),
        MoveCause::Resize => (proto::MoveCause::Resize, String::new()),
        MoveCause::BinFailed => (proto::MoveCause::BinFailed, String::new()),
    }
}

fn drop_cause(cause: DropCause) -> proto::DropCause {
    match cause {
        DropCause::ItemChanged => proto::DropCause::ItemChanged,
        DropCause::TargetChanged => proto::DropCause::TargetChanged,
        DropCause::Failed => proto::DropCause::Failed,
        DropCause::TimedOut => proto::DropCause::TimedOut,
    }
}
