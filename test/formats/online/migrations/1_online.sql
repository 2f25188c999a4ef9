-- sluice:online lock-timeout=200ms give-up-after=1min

-- sluice:up

-- sluice:step
-- Add column event.kind
alter table "event" add column "kind" text;
update "event" set "kind" = 'old';

-- sluice:step no-transaction
-- Add index tag_name_idx to tag
create index concurrently "tag_name_idx" on "tag" ("name");

-- sluice:step by-partition
-- Add index event_kind_idx to event
create index "event_kind_idx" on "event" ("kind");

-- sluice:down

-- sluice:not-online Undo: Add column event.kind: A sample of a reason.

-- sluice:step
-- sluice:loses-data
alter table "event" drop column "kind";
drop index "tag_name_idx";
