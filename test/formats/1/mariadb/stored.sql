create table `sluice_migrations` (
  `position` int not null,
  `name` varchar(255) not null,
  `checksum` varchar(64) not null,
  `applied_at` datetime(6) not null,
  primary key (`name`)
) engine = InnoDB collate utf8mb4_nopad_bin;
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
create table `leaf` (
  `id` varchar(64) not null,
  `text` longtext not null,
  `document` longtext not null,
  primary key (`id`)
) engine = InnoDB collate utf8mb4_nopad_bin;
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
insert into sluice_migrations values ('1', '1_first', 'e83afd98ccbd3fd8486476ea0e887734cdb65895c1394d95e78a91a12af27c0d', '2026-12-20 11:05:32.980000');
insert into specimen values ('1', 'it\'s é 😀', '0190a5e4-7b00-7000-8000-000000000001', '1', '9007199254740993', '0.1', '1.50', '0.100000000000000005500000000000', '2025-01-31 12:00:00.500000', '2025-01-31', '10:00:00.250000', '{"list":[1,null]}', x'00FF', 'high');
insert into specimen values ('2', 'it\'s é 😀', '0190a5e4-7b00-7000-8000-000000000001', '1', '9007199254740993', '0.1', '1.50', '0.100000000000000005500000000000', '2025-01-31 12:00:00.500000', '2025-01-31', '10:00:00.250000', '{"list":[1,null]}', x'00FF', 'high');
insert into leaf values ('a877809c9e9cfafda638c60b538df1a63b851c62e537f99809301374daad0803', 'é', '{"b":1,"a":[2]}');
insert into sluice_archive values ('01a29320-d84f-7466-93ca-1ee5f6772134', 'specimen', '[3]', NULL, '1', '{"id":3,"text":"it\'s é 😀","uuid":"0190a5e4-7b00-7000-8000-000000000001","flag":true,"big":"9007199254740993","ratio":0.1,"price":"1.50","exact":"0.1000000000000000055","at":"2025-01-31T12:00:00.500Z","day":"2025-01-31","clock":"10:00:00.25","document":{"list":[1,null]},"bytes":"AP8=","level":"high"}', '[]', '2026-12-20 11:05:33.008000');
