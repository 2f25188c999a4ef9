create table tag (name text);
create table event (id int, kind text) partition by list (id);
create table event_rest partition of event default;
create index tag_name_idx on tag (name);
create table sluice_migrations_progress (position integer primary key, migration text not null, direction text not null, statements text not null, is_done boolean not null);
insert into sluice_migrations_progress values
  (1, '1_online', 'up', E'alter table "event" add column "kind" text;\nupdate "event" set "kind" = ''old''', true),
  (2, '1_online', 'up', 'create index concurrently "tag_name_idx" on "tag" ("name")', false);
