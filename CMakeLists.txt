# Builds the kernel in native/ for the baseline and for wider vectors. jaxalign/_runtime/_native.py loads the best that the processor has.
# If this build fails, pip installs jaxalign without it: see pyproject.toml.
cmake_minimum_required(VERSION 3.20)
project(jaxalign LANGUAGES CXX)

option(JAXALIGN_WERROR "Treat warnings as errors" OFF)
option(JAXALIGN_ALL_SETS "Build every instruction set, and not only the best that this machine has" OFF)
option(JAXALIGN_TOOLS "Build the programs in native/tools instead of the libraries" OFF)
option(JAXALIGN_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
find_package(Threads REQUIRED)
include_directories(native)
add_compile_options(-Wall -Wextra -Wshadow -Wno-psabi -ffp-contract=fast $<$<BOOL:${JAXALIGN_WERROR}>:-Werror>)
if(JAXALIGN_SANITIZE)
  add_compile_options(-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

# These hold no vectors, so one build of them serves every instruction set.
add_library(common OBJECT native/call/arrays.cc native/call/call.cc native/call/interrupts.cc native/sweep/band.cc
            native/sweep/lattice.cc native/tasks/branches.cc native/tasks/chain.cc native/tasks/decode.cc native/tasks/posteriors.cc
            native/tasks/products.cc native/tasks/realign.cc native/tasks/regraft.cc native/trees/history.cc native/trees/paths.cc
            native/trees/star.cc native/trees/three_way.cc native/trees/topology.cc native/trees/window.cc
            native/logs/weights.cc)
set(VECTOR_SOURCES native/sweep/forward.cc native/sweep/backward.cc native/tasks/chops.cc native/tasks/follow.cc
    native/tasks/matching.cc native/tasks/partials.cc native/tasks/paths.cc native/tasks/posterior_sweep.cc
    native/tasks/pruning.cc native/tasks/total.cc native/tasks/letter_slopes.cc native/trees/messages.cc
    native/trees/star_lattice.cc native/tasks/in_logs.cc native/tasks/in_lanes.cc native/tasks/matches_in_lanes.cc)

if(JAXALIGN_TOOLS)
  add_library(tools OBJECT native/tools/calls.cc)
else()
  find_package(Python REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import importlib.util as u; print(u.find_spec('jaxlib').submodule_search_locations[0])"
    OUTPUT_VARIABLE JAXLIB OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  add_library(exports OBJECT native/call/exports.cc)
  target_include_directories(exports SYSTEM PRIVATE ${JAXLIB}/include)
endif()

# Each instruction set is a library of its own, so that the linker cannot mix their copies of inline functions.
function(add_instruction_set name vector_bytes)
  add_library(sweeps_${name} OBJECT ${VECTOR_SOURCES})
  target_compile_definitions(sweeps_${name} PRIVATE JAXALIGN_VECTOR_BYTES=${vector_bytes})
  target_compile_options(sweeps_${name} PRIVATE ${ARGN})
  if(JAXALIGN_TOOLS)
    foreach(tool fuzz replay)
      add_executable(${tool}_${name} native/tools/${tool}.cc)
      target_link_libraries(${tool}_${name} PRIVATE tools common sweeps_${name} Threads::Threads)
    endforeach()
  else()
    add_library(_native_${name} MODULE)
    target_link_libraries(_native_${name} PRIVATE exports common sweeps_${name} Threads::Threads)
    set_target_properties(_native_${name} PROPERTIES PREFIX "")
    install(TARGETS _native_${name} DESTINATION jaxalign)
  endif()
endfunction()

# Sets `result` to whether this machine has all the features that follow.
include(CheckCXXSourceRuns)
function(check_processor result)
  list(TRANSFORM ARGN REPLACE "(.+)" "__builtin_cpu_supports(\"\\1\")")
  list(JOIN ARGN " && " has_all)
  check_cxx_source_runs("int main() { return !(${has_all}); }" ${result})
endfunction()

# The baseline runs anywhere, so an install still has a kernel on a cluster's older nodes.
add_instruction_set(baseline 16)
set(PROCESSOR ${CMAKE_SYSTEM_PROCESSOR})
if(CMAKE_OSX_ARCHITECTURES)
  set(PROCESSOR ${CMAKE_OSX_ARCHITECTURES})
endif()
if(PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
  if(JAXALIGN_ALL_SETS OR JAXALIGN_TOOLS OR CMAKE_CROSSCOMPILING)
    set(WANTS_AVX2 ON)
    set(WANTS_AVX512 ON)
  else()
    check_processor(WANTS_AVX512 avx512f avx512dq avx512vl)
    if(NOT WANTS_AVX512)
      check_processor(WANTS_AVX2 avx2 fma)
    endif()
  endif()
  if(WANTS_AVX2)
    add_instruction_set(avx2 32 -mavx2 -mfma)
  endif()
  if(WANTS_AVX512)
    add_instruction_set(avx512 64 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl)
  endif()
endif()
if(JAXALIGN_TOOLS)
  # AVX-512's width in the baseline's instructions, to test that geometry on any processor.
  add_instruction_set(wide 64)
endif()

# A fuzzer for one variant of the GPU's kernel. See native/cuda/graph.cuh for what the arguments mean.
function(add_cuda_fuzzer name task stored real rows_in_lane has_strips graph)
  file(CONFIGURE OUTPUT ${name}/variant.h CONTENT "constexpr Task kTask = Task::${task};
    constexpr State kGraph[] = {${graph}};
    using Stored = ${stored};
    using Real = ${real};
    constexpr int kRowsInLane = ${rows_in_lane};
    constexpr bool kHasStrips = ${has_strips};\n")
  add_executable(fuzz_cuda_${name} native/tools/fuzz_cuda.cc)
  target_include_directories(fuzz_cuda_${name} PRIVATE ${CMAKE_BINARY_DIR}/${name})
  target_compile_options(fuzz_cuda_${name} PRIVATE -ffp-contract=off -Wno-unknown-pragmas -Wno-maybe-uninitialized)
  target_link_libraries(fuzz_cuda_${name} PRIVATE tools emulated_launcher ${CMAKE_DL_LIBS})
  set_target_properties(fuzz_cuda_${name} PROPERTIES ENABLE_EXPORTS ON)
  add_dependencies(fuzz_cuda fuzz_cuda_${name})
endfunction()

# The GPU's kernel is compiled at run time, so its sources are installed. Its launcher needs nothing of CUDA.
if(JAXALIGN_TOOLS)
  add_library(emulated_launcher OBJECT native/cuda/launch.cc native/tools/emulated_driver.cc)
  add_custom_target(fuzz_cuda)
  set(THREE "{kMatch, 7, 4, 5, 0, true}, {kInsert, 7, 0, 0, 0, false}, {kDelete, 5, 0, 0, 0, false}")
  set(FIVE "{kInsert, 31, 0, 0, 2, true}, {kMatch, 27, 3, 2, 0, true}, {kDelete, 14, 2, 4, 0, true},
            {kMatch, 31, 0, 0, 3, false}, {kDelete, 23, 0, 0, 0, false}")
  add_cuda_fuzzer(total kTotal float float 3 true ${THREE})
  add_cuda_fuzzer(best_score kBestScore double double 2 true ${FIVE})
  add_cuda_fuzzer(partials kPartials float float 4 false ${THREE})
  add_cuda_fuzzer(wide_partials kPartials float double 2 true ${FIVE})
  add_cuda_fuzzer(posteriors kPosteriors double double 1 true ${FIVE})
  add_cuda_fuzzer(sparse_matches kSparseMatches float float 2 true ${FIVE})
else()
  add_library(_native_cuda MODULE native/cuda/exports.cc native/cuda/launch.cc)
  target_include_directories(_native_cuda SYSTEM PRIVATE ${JAXLIB}/include)
  target_link_libraries(_native_cuda PRIVATE ${CMAKE_DL_LIBS} Threads::Threads)
  set_target_properties(_native_cuda PROPERTIES PREFIX "")
  install(TARGETS _native_cuda DESTINATION jaxalign)
  install(DIRECTORY native/cuda DESTINATION jaxalign FILES_MATCHING PATTERN "*.cu" PATTERN "*.cuh" PATTERN "arguments.h")
endif()
