create table "sluice_migrations" (
  "position" int not null,
  "name" varchar(255) not null,
  "checksum" varchar(64) not null,
  "applied_at" timestamptz not null,
  constraint "sluice_migrations_pkey" primary key ("name")
);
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
create table "leaf" (
  "id" varchar(64) not null,
  "text" text not null,
  "document" json_text not null,
  constraint "leaf_pkey" primary key ("id")
);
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
insert into sluice_migrations values (1, '1_first', '1b68a30e4156f1e0fcf6b3fc2edf3925aade8ac422a78f772a3d8d9e60559d07', '2026-12-20 11:05:32.692');
insert into specimen values (1, 'it''s é 😀', '0190a5e4-7b00-7000-8000-000000000001', 1, 9007199254740993, 0.1, 1.5, '0.1000000000000000055', '2025-01-31 12:00:00.5', '2025-01-31', '10:00:00.25', '{"list":[1,null]}', X'00FF', 'high');
insert into specimen values (2, 'it''s é 😀', '0190a5e4-7b00-7000-8000-000000000001', 1, 9007199254740993, 0.1, 1.5, '0.1000000000000000055', '2025-01-31 12:00:00.5', '2025-01-31', '10:00:00.25', '{"list":[1,null]}', X'00FF', 'high');
insert into leaf values ('a877809c9e9cfafda638c60b538df1a63b851c62e537f99809301374daad0803', 'é', '{"b":1,"a":[2]}');
insert into sluice_archive values ('01a29320-d728-76f4-a9a5-7eca787daa21', 'specimen', '[3]', NULL, 1, '{"id":3,"text":"it''s é 😀","uuid":"0190a5e4-7b00-7000-8000-000000000001","flag":true,"big":"9007199254740993","ratio":0.1,"price":"1.50","exact":"0.1000000000000000055","at":"2025-01-31T12:00:00.500Z","day":"2025-01-31","clock":"10:00:00.25","document":{"list":[1,null]},"bytes":"AP8=","level":"high"}', '[]', '2026-12-20 11:05:32.713');
