create type rating as enum ('G', 'PG-13', 'it''s `odd`');
create domain year as integer check (value > 1900);
create table language (language_id serial primary key, name char(20) not null);
create table film (
  film_id integer generated always as identity primary key,
  "Title" varchar(255) not null unique default 'n/a \ `${x}`',
  release_year year,
  language_id smallint not null references language on update cascade on delete restrict,
  original_language_id smallint default 1 references language,
  rate numeric(4, 2) not null default 4.99 check (rate >= 0),
  rating rating default 'G',
  ratings rating[],
  features text[] not null default '{}',
  fulltext tsvector not null,
  span interval minute,
  "2nd title" text generated always as (upper("Title")) stored,
  constructor bytea
);
comment on table film is E'Films\n*/ it''s';
comment on column film.rate is 'Per day';
create index on film using gist (fulltext);
create index on film (language_id);
create unique index on film (lower("Title") desc nulls last, rate) where rating in ('G', 'PG-13');
create index on film ("Title" collate "POSIX" varchar_pattern_ops) include (rate);
create trigger words before insert or update on film for each row execute function tsvector_update_trigger(fulltext, 'pg_catalog.english', "Title");
create view cheap as select * from film;
create table actors (id uuid primary key default gen_random_uuid(), boss uuid references actors, email text unique);
create table film_actor (actor_id uuid references actors, film_id smallint references film, primary key (film_id, actor_id));
create table biography (actor_id uuid primary key references actors on delete cascade, email text references actors (email));
create table store (store_id integer primary key, manager_id bigint not null unique);
create table staff (staff_id bigserial primary key, store_id integer not null references store);
alter table store add foreign key (manager_id) references staff deferrable initially deferred;
create table shelf (position integer, store_id integer references store, primary key (store_id, position));
create table "order" (
  store_id integer references store, number integer, position integer, primary key (store_id, number),
  foreign key (store_id, position) references shelf (store_id, position), unique (number, position) deferrable initially deferred
);
create table payment (id serial, at timestamp(3) not null default now(), staff_id integer references staff, primary key (id, at)) partition by range (at);
create table payment_rest partition of payment default;
create table log (line text);
insert into language (name) values ('English');
insert into film ("Title", language_id, release_year, ratings) values ('Notes', 1, 1999, '{G}');
insert into actors (email) values ('a');
insert into film_actor select id, 1 from actors;
