-- Documents are JSON. The HSS holds the indexes over them in memory.
CREATE TABLE subscribers (
    impi     TEXT NOT NULL PRIMARY KEY,
    document TEXT NOT NULL
);

CREATE TABLE profiles (
    name     TEXT NOT NULL PRIMARY KEY,
    document TEXT NOT NULL
);

-- No SQN above bound has been issued. A row outlives its subscriber.
CREATE TABLE sequence_numbers (
    sim   TEXT   NOT NULL PRIMARY KEY,
    bound BIGINT NOT NULL
);

-- The S-CSCF of an implicit registration set. State 1 is unregistered, 2 registered.
CREATE TABLE assignments (
    impi         TEXT    NOT NULL,
    set_number   INTEGER NOT NULL,
    state        INTEGER NOT NULL,
    server_name  TEXT    NOT NULL,
    origin_host  TEXT    NOT NULL,
    origin_realm TEXT    NOT NULL,
    PRIMARY KEY (impi, set_number)
);

-- The state of the CSCFs, each value in its role's own format. expires is in Unix milliseconds.
CREATE TABLE records (
    kind    TEXT   NOT NULL,
    name    BYTEA  NOT NULL,
    owner   TEXT   NOT NULL,
    expires BIGINT NOT NULL,
    value   BYTEA  NOT NULL,
    PRIMARY KEY (kind, name)
);
