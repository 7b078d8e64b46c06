/* A filter has the one law that its model gives, or else several that were found for it.
 *
 * A found law steers towards a reference, which it takes from a table of stations. It uses one
 * station at each sample, and goes through all of them in a lap. A law that brings the system to an
 * equilibrium has one station, and one that keeps it on an orbit has many. At a station, with the
 * latches l, the input is
 *
 *     input + offset l + gain e.
 *
 * The error e is the reading less the station's state, and less the latch of any state that has
 * one. For an angle it is taken within half a turn. It is then cut to at most `most`. The latches
 * are the station's matrix `latch` times the error where the law takes over, cut to their bounds.
 *
 * Nothing is assumed of these numbers, since each plan's tube checks the law that they make.
 * found_laws.c defines model.h's functions of the law from them, and given_law.c has what little a
 * given law needs beside the generated ones. */
#ifndef CSRC_BACKUP_LAWS_H
#define CSRC_BACKUP_LAWS_H

#include "backup/bounds.h"

/* All of the mode works on the law in use. DESIGN is what `configure` derived for it. Its home is
 * designed where it comes to rest from START. In each LAP, the state TURNING gains TURNS turns.
 * STEERS says that the system is a vehicle, which can steer only while it moves. */
#if FINDS_LAWS
#define LAW_COUNT f->backup.law_count
#define IN_USE (&f->backup.laws[f->backup.law])
#define DESIGN (&f->backup.designs[f->backup.law])
#define START IN_USE->start
#define LAP IN_USE->lap
#define TURNING IN_USE->turning
#define TURNS IN_USE->turns
#define STEERS IN_USE->steers
#else
#define LAW_COUNT 1
#define DESIGN (&f->backup.designs[0])
#define START f->backup.start
#define LAP 1
#define TURNING 0
#define TURNS 0
#define STEERS 0
#endif

/* Enclose all that the law in use can make input j, as it is applied. */
INTERNAL interval law_range(const filter *f, int j);

/* Give the law that takes over at the reading x if no plan is accepted, and the station at which
 * the law in use does. */
INTERNAL int first_law(const filter *f, const real x[]);
INTERNAL int first_station(const filter *f, const real x[]);

/* A proof needs all that those two can give for the readings in a box. This has a bit for each law.
 */
TRIVIAL unsigned first_laws(const filter *f, const interval box[]);

/* This returns how many stations there are, in a row from `*first` and round the lap. */
TRIVIAL int first_stations(const filter *f, const interval box[], int *first);

#endif
