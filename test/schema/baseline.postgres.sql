create extension pg_trgm;
create schema "Odd one";
create domain short_word as varchar(12) check (value <> '');
create type mood as enum ('calm', 'cross');
create function is_tidy(text) returns boolean language sql immutable as 'select $1 = btrim($1)';
create table room (
  id integer generated always as identity primary key,
  code text collate "C" check (is_tidy(code)),
  wing short_word,
  state varchar(8) check (state in ('open', 'it''s shut')),
  floor integer check (floor between 1 and 9 and floor <> 4),
  "begin" date,
  mood mood default 'calm'
);
create unique index room_once on room (code, wing) nulls not distinct;
create index room_search on room using gin (code gin_trgm_ops) where state not in ('a', 'b');
comment on column room.code is E'first\r\n-- sluice:down\n100% \\ sure; ''quoted''';
alter table room enable row level security;
create policy lit on room to pg_monitor using (floor > 1);
grant select (code) on room to pg_monitor;
create table "Odd one".lamp (
  room_id integer constraint fk_7f3a references room on update cascade,
  lit_on date not null
) partition by range (lit_on);
create table "Odd one".old_lamp partition of "Odd one".lamp default;
create table note (words text);
create rule twice as on update to note do instead (insert into note values ('a;'); insert into note values ('b'));
create function span(begin date, "end" date) returns integer language sql
begin atomic
  select begin from room;
  select case when span.begin < span."end" then 1 else 0 end;
end;
create function stamp() returns trigger language plpgsql as
  E'begin\r\n  -- sluice:up\r\n  new.code := lower(new.code);\r\n  return new;\r\nend';
create function lines() returns text language sql as $$ select '
\restrict abc
SET lock_timeout = 0;
' $$;
create function count_rooms() returns bigint language sql as 'select count(*) from room';
revoke execute on function count_rooms from public;
create trigger stamped before insert on room for each row execute function stamp();
create view open_room as select id from room where state in ('open', 'ajar');
create materialized view room_count as select count(*) as rooms from open_room;
create materialized view later as select 1 as one with no data;
insert into room (code) values ('A');
create view nameless as select id, code from room union all select null, 'a' union all select 1, 'b';
