//! Workers on the other ranks of an MPI job.
