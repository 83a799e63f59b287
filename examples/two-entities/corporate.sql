-- The corporate entity's synthetic tables, for PostgreSQL or SQLite.
create table facilities (
    day date, facility integer, used numeric(14, 2), headroom numeric(14, 2), country text, defaulted_at timestamptz
);
insert into facilities values
    ('2026-09-29', 1001, 990000, 510000, 'NL', null),
    ('2026-09-30', 1001, 1000000, 500000, 'NL', null),
    ('2026-09-30', 1002, 400000, null, 'NL', null),
    ('2026-09-30', 1003, 750000, 0, 'DE', '2026-06-30 22:30:00+00');
create table items (item integer, kind text, thousands numeric(10, 1), country text);
insert into items values (1, 'corporate_real_estate', 1200, 'NL'), (2, 'machinery', 300.5, 'DE');
create table links (item integer, facility integer);
insert into links values (1, 1001), (1, 1002), (2, 1003);
