-- sluice:tables [["specimen"],["leaf"],["sluice_archive"]]

-- sluice:up

-- Create table specimen
create table `specimen` (
  `id` int not null auto_increment,
  `text` longtext not null,
  `uuid` char(36) not null,
  `flag` tinyint(1) not null,
  `big` bigint not null,
  `ratio` double not null,
  `price` decimal(10,2) not null,
  `exact` decimal(65,30) not null,
  `at` datetime(6) not null,
  `day` date not null,
  `clock` time(6) not null,
  `document` longtext not null,
  `bytes` longblob not null,
  `level` enum('low','high') not null,
  primary key (`id`)
) engine = InnoDB collate utf8mb4_nopad_bin;

-- Create table leaf
create table `leaf` (
  `id` varchar(64) not null,
  `text` longtext not null,
  `document` longtext not null,
  primary key (`id`)
) engine = InnoDB collate utf8mb4_nopad_bin;

-- Create table sluice_archive
create table `sluice_archive` (
  `id` char(36) not null,
  `owner_table` varchar(255) not null,
  `owner_key` varchar(255) not null,
  `tenant` longtext null,
  `format` smallint not null,
  `data` longtext not null,
  `json_nulls` longtext not null,
  `archived_at` datetime(6) not null,
  primary key (`id`),
  index `sluice_archive_owner_table_owner_key_idx` (`owner_table`, `owner_key`)
) engine = InnoDB collate utf8mb4_nopad_bin;

-- sluice:down

-- Undo: Create table sluice_archive
-- sluice:loses-data
drop table `sluice_archive`;

-- Undo: Create table leaf
-- sluice:loses-data
drop table `leaf`;

-- Undo: Create table specimen
-- sluice:loses-data
drop table `specimen`;
