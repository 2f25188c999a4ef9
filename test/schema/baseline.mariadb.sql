set sql_mode = '';
create sequence ticket start with 100 increment by 5;
create table guest (
  id int primary key auto_increment,
  handle varchar(40) collate utf8mb4_unicode_ci not null unique comment 'it''s\r\n-- sluice:down \\ é',
  bio text,
  ticket bigint default nextval(ticket),
  mark varbinary(2) default x'fffe',
  face enum('😀', 'why?') not null default '😀',
  `begin` int,
  `end` int,
  sent_at datetime not null default '0000-00-00 00:00:00',
  seen_at datetime not null default current_timestamp on update current_timestamp,
  fulltext key bio_words (bio),
  unique key bio_start (bio(20))
) auto_increment = 50;
create table booking (guest_id int, constraint fk_7f3a foreign key (guest_id) references guest (id) on update cascade);
create function twice(words varchar(9)) returns text deterministic return concat(words, words);
create view z_guest as select id, twice(handle) as handle from guest;
create view a_guest as select id from z_guest;
create trigger z_first before insert on guest for each row set new.bio = 'first';
create trigger a_second before insert on guest for each row set new.bio = concat(new.bio, ' second');
create trigger m_sooner before insert on guest for each row precedes a_second set new.end = 1;
set time_zone = '+02:00';
create event tidy on schedule every 1 day starts '2037-01-01' disable do delete from booking;
delimiter //
create trigger bare before update on guest for each row
  if new.begin > 1 then set new.end = case when new.begin > 2 then 1 else 0 end; end if//
create procedure walk()
outer_block: begin
  declare i int default 0;
  declare continue handler for not found begin end;
  select begin, end from guest;
  for j in 1..2 do set i = i + 1; end for;
  repeat set i = i + 1; until i > 3 end repeat;
  case i when 1 then begin select 1; end; else select 2; end case;
end outer_block//
execute immediate 'create procedure crlf() begin\r\n-- sluice:up\r\nselect ''a\r\nb''; end'//
set sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES'//
create function "slash"() returns text deterministic begin return '\'; end//
set sql_mode = 'ORACLE'//
create package tools as function one return int; end//
create package body tools as function one return int as begin return 1; end; end//
set sql_mode = '', names utf8mb3//
create function narrow() returns text deterministic return 'é'//
set names latin1//
create function western() returns text deterministic return 'é'//
