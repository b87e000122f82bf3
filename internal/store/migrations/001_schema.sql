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

-- The S-CSCF of an implicit registration set. State 0 is not registered, 1 unregistered, 2 registered.
CREATE TABLE assignments (
    impi         TEXT    NOT NULL,
    set_number   INTEGER NOT NULL,
    state        INTEGER NOT NULL,
    pending      BOOLEAN NOT NULL,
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

-- The tables below serve a pool.
CREATE TABLE secrets (
    name  TEXT  NOT NULL PRIMARY KEY,
    value BYTEA NOT NULL
);

CREATE TABLE flags (
    impi         TEXT    NOT NULL PRIMARY KEY,
    digest_name  TEXT    NOT NULL,
    reassignable BOOLEAN NOT NULL
);

-- What the latest turns changed, in JSON, so that each HSS can bring its memory up to date.
CREATE TABLE turns (
    number   BIGINT NOT NULL PRIMARY KEY,
    document TEXT   NOT NULL
);

-- The RTRs and PPRs of one turn for one S-CSCF, until an HSS that reaches it takes them.
CREATE TABLE notices (
    origin_host  TEXT   NOT NULL,
    origin_realm TEXT   NOT NULL,
    turn         BIGINT NOT NULL,
    expires      BIGINT NOT NULL,
    document     TEXT   NOT NULL
);
