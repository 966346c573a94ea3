# Builds the extension p4ip_lib.native._kernels. pip runs this through scikit-build-core.
cmake_minimum_required(VERSION 3.18...3.31)
project(p4ip LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM" OR MSVC)
  message(FATAL_ERROR "The kernels use the vector extensions of GCC and Clang: set CXX to one.")
endif()
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Threads REQUIRED)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

set(native p4ip_lib/native/cpp)
nanobind_add_module(_kernels NOMINSIZE NB_DOMAIN p4ip
  ${native}/bm3d.cpp ${native}/deconvolution.cpp ${native}/module.cpp ${native}/network.cpp
  ${native}/runtime.cpp)
target_link_libraries(_kernels PRIVATE Threads::Threads)

# The vectorised code is compiled once per instruction set, each time in a namespace of that name.
function(add_kernels name)
  add_library(${name} OBJECT ${native}/simd/kernels.cpp)
  target_compile_definitions(${name} PRIVATE ISA=${name})
  # The code is unrolled and vectorised by hand, so -O3 would only slow the build.
  target_compile_options(${name} PRIVATE
    -O2 -Wall -Wextra -ffp-contract=fast -fno-math-errno ${ARGN})
  target_link_libraries(_kernels PRIVATE ${name})
endfunction()

add_kernels(portable)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ cstddef targets_x86_64)
if(targets_x86_64)
  add_kernels(avx2 -mavx2 -mfma -mno-avx512f)
  add_kernels(avx512 -mavx512f -mavx512vl -mavx512dq -mavx512bw -mfma)
  target_compile_definitions(_kernels PRIVATE P4IP_X86_KERNELS)
endif()

install(TARGETS _kernels LIBRARY DESTINATION p4ip_lib/native)
