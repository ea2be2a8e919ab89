-- Events and samples share one series of ids, in the order in which they happened.
CREATE TABLE event (
  id INTEGER PRIMARY KEY,
  at_ms INTEGER NOT NULL,
  drum TEXT,
  kind TEXT NOT NULL,
  step INTEGER,
  step_name TEXT,
  dwell_ms INTEGER,
  cause TEXT,
  recipe TEXT,
  cycle INTEGER,
  who TEXT,
  role TEXT,
  text TEXT NOT NULL
);
CREATE INDEX event_by_time ON event (at_ms);
CREATE INDEX event_by_drum ON event (drum, at_ms);
CREATE INDEX event_faults ON event (drum, at_ms) WHERE kind = 'fault';

CREATE TABLE signal (
  id INTEGER PRIMARY KEY,
  drum TEXT NOT NULL,
  name TEXT NOT NULL,
  sort TEXT NOT NULL,
  place INTEGER NOT NULL,
  unit TEXT NOT NULL,
  decimals INTEGER NOT NULL,
  step_names TEXT,
  earlier REAL,
  retired_ms INTEGER,
  UNIQUE (drum, name, sort)
);

CREATE TABLE sample (
  id INTEGER PRIMARY KEY,
  at_ms INTEGER NOT NULL,
  signal INTEGER NOT NULL,
  value REAL
);
CREATE INDEX sample_by_signal ON sample (signal, at_ms);

PRAGMA user_version = 1;
