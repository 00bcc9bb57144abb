sim_world = tests/sim/guest.c tests/sim/random.h tests/sim/world.c tests/sim/world.h

unit_programs += tests/sim/planner
tests_sim_planner_SOURCES = $(sim_world) \
	tests/sim/by_hand.h \
	tests/sim/story.h \
	tests/sim/test_balance.c \
	tests/sim/test_balloon.c \
	tests/sim/test_behaviour.c \
	tests/sim/test_cap.c \
	tests/sim/test_demand.c \
	tests/sim/test_guest_limits.c \
	tests/sim/test_invariants.c \
	tests/sim/test_leave.c \
	tests/sim/test_lots.c \
	tests/sim/test_page_out.c \
	tests/sim/test_pools.c \
	tests/sim/test_price.c \
	tests/sim/test_properties.c \
	tests/sim/test_protect.c \
	tests/sim/test_real_sizes.c \
	tests/sim/test_reclaim.c \
	tests/sim/test_round.c \
	tests/sim/test_safeguards.c \
	tests/sim/test_slowdown.c \
	tests/sim/test_switch.c \
	tests/sim/test_symptoms.c \
	tests/sim/test_tiers.c \
	tests/sim/test_turns.c \
	tests/unit/main.c
tests_sim_planner_LDADD = libcore.a $(CHECK_LIBS) -lm

if HOST
noinst_PROGRAMS += tests/sim/predict tests/bench/plan
tests_sim_predict_SOURCES = $(sim_world) tests/sim/predict.c
tests_sim_predict_LDADD = libcore.a -lm
tests_bench_plan_SOURCES = $(sim_world) tests/bench/plan.c
tests_bench_plan_LDADD = libcore.a -lm
endif

include tests/sim/fleet/Makefile.inc
