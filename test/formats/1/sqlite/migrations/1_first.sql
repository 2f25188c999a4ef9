-- sluice:tables [["specimen"],["leaf"],["sluice_archive"]]

-- sluice:up

-- Create table specimen
create table "specimen" (
  "id" integer primary key autoincrement,
  "text" text not null,
  "uuid" uuid not null,
  "flag" boolean not null,
  "big" bigint not null,
  "ratio" double not null,
  "price" numeric(10, 2) not null,
  "exact" decimal_text not null,
  "at" timestamptz not null,
  "day" date not null,
  "clock" time not null,
  "document" json_text not null,
  "bytes" blob not null,
  "level" text not null,
  constraint "specimen_level_enum" check ("level" in ('low', 'high'))
);

-- Create table leaf
create table "leaf" (
  "id" varchar(64) not null,
  "text" text not null,
  "document" json_text not null,
  constraint "leaf_pkey" primary key ("id")
);

-- Create table sluice_archive
create table "sluice_archive" (
  "id" uuid not null,
  "owner_table" text not null,
  "owner_key" text not null,
  "tenant" text,
  "format" smallint not null,
  "data" json_text not null,
  "json_nulls" json_text not null,
  "archived_at" timestamptz not null,
  constraint "sluice_archive_pkey" primary key ("id")
);
create index "sluice_archive_owner_table_owner_key_idx" on "sluice_archive" ("owner_table", "owner_key");

-- sluice:down

-- Undo: Create table sluice_archive
-- sluice:loses-data
drop table "sluice_archive";

-- Undo: Create table leaf
-- sluice:loses-data
drop table "leaf";

-- Undo: Create table specimen
-- sluice:loses-data
drop table "specimen";
